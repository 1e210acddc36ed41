"""The terms of H, one to a file. `term.py` has their kinds, and `sums` adds them up."""
