"""The orbitals' home: the grid cut across ranks, its transforms, and the interactions."""
