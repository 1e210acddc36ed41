"""Input, results and state files."""
