"""Figures from the groups of a results file. They need no display, and one process."""
