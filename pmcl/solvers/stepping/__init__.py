"""One time step, and how long it may be."""
