"""Calls the solvers, and tells what they reach. It knows no file and no observer."""
