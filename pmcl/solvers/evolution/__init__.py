"""Time evolution under a monitored error."""
