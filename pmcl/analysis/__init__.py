"""Observables and plots."""
