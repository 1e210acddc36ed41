"""The one seam to MPI and PETSc. Everything above runs the same with or without them."""
