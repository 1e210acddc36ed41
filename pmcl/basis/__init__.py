"""Where the orbitals live: the one-particle basis."""
