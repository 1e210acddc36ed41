"""What `relax.keep_symmetry` needs: the symmetries of a start, and projections on them."""
