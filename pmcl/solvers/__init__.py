"""Ground states, time stepping, and when to change the number of orbitals."""
