"""Eigenstates of the one-body Hamiltonian."""
