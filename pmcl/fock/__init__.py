"""The coefficients: their index, their cut across ranks, and the kernels that act on them."""
