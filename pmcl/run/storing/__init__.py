"""From measured rows to a run's folder, with checkpoints."""
