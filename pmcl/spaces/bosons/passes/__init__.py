"""The passes over the coefficients, and their compiled loops."""
