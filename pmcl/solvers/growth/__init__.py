"""How the orbitals and the configurations grow and shrink."""
