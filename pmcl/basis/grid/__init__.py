"""The grid, cut across ranks, and its transforms."""
