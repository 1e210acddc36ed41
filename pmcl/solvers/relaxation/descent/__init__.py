"""The paper's ground-state methods: steepest constrained descent, plain and polar."""
