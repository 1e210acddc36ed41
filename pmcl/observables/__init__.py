"""What is measured on a state. Each file of `kinds` declares some observables."""
