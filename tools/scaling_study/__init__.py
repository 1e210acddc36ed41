"""The parts of tools/scaling: planning, running and reporting a study, and the model."""
