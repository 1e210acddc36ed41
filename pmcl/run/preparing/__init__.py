"""From the input to a problem that can run: its checks, its cost and its first state."""
