"""NO_PR.out, the table of natural occupations that MCTDHB users' scripts read."""

import numpy as np
from numpy.typing import ArrayLike


def no_pr_text(times: ArrayLike, occupations: ArrayLike, energies: ArrayLike) -> str:
    """One row for each time: t, then n/N in ascending order, then E.

    `occupations` is time × M, and each of its rows sums to N. Where a row was padded with zeros
    because M changed, the zeros come first, so that the largest occupation keeps its column.
    """
    ascending = np.sort(np.atleast_2d(np.asarray(occupations, dtype=float)), axis=1)
    fractions = ascending / ascending.sum(axis=1, keepdims=True)
    rows = np.column_stack([np.atleast_1d(times), fractions, np.atleast_1d(energies)])
    header = f"# time, {fractions.shape[1]} natural occupations n/N in ascending order, energy\n"
    return header + "".join("".join(f"{value:26.16E}" for value in row) + "\n" for row in rows)
