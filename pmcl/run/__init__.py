"""One job's life: phases, checkpoints and signals."""
