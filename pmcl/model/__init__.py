"""The physics as the user states it: systems, grids, formulas and settings."""
