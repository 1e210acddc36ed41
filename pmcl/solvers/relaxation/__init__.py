"""Ground and excited states."""
