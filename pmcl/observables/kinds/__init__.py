"""The observables. Every file here is found, and lists its own as OBSERVABLES."""
