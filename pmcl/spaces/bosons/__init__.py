"""N bosons in M orbitals, within caps."""
