"""Interacting bosons, with a monitored error and an adaptive number of orbitals."""
