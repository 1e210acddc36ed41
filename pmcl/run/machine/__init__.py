"""What a job runs on: libraries, compiled kernels, memory and signals."""
