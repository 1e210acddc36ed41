"""The indices and square roots of one block of rows, worked out as the kernel comes to it."""

import numpy as np

from pmcl.parallel.compiling import compiled, inlined
from pmcl.spaces import simd
from pmcl.spaces.bosons.walks import advance
from pmcl.spaces.simd import COMPLEX_BYTES, INTEGER_BYTES, LANES, address_of


@inlined
def _fill_run(
    offset_at: int, offset: int, weight_at: int, root: int, changes: bool, length: int
) -> None:
    """Writes one line of each table. It may overshoot, into rows that are written later."""
    weight = simd.load(root) if changes else simd.load_repeated(root)
    simd.store_integer_repeated(offset_at, offset)
    simd.store(weight_at, weight)
    row = LANES
    while row < length:
        simd.store_integer_repeated(offset_at + row * INTEGER_BYTES, offset)
        if changes:
            weight = simd.load(root + row * COMPLEX_BYTES)
        simd.store(weight_at + row * COMPLEX_BYTES, weight)
        row += LANES


@compiled
def tabulate(
    tails: np.ndarray,
    rows: int,
    limits: np.ndarray,
    gaps: np.ndarray,
    steps: np.ndarray,
    roots: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    groups: np.ndarray,
) -> int:
    """Fills a block's tables and moves `tails` past it. Returns how many groups are contiguous.

    offsets[l, p, row] is how far a particle added to orbital p moves the row in C, after l
    particles were added to orbitals ≥ p. weights[l, p, row] is √(n_p + 1 + l). `groups` lists the
    first rows of the groups of four: those that are contiguous in C, then the others.
    """
    order, orbitals = roots.shape[:2]
    depth = tails[orbitals]
    table_rows, root_bytes = offsets.shape[2], roots.strides[1]
    contiguous, scattered = 0, (rows + LANES - 1) // LANES
    row = 0
    while row < rows:
        # Rows that differ only in the last tail are neighbours in C for every tuple.
        length = min(rows - row, min(tails[2], limits[1]) - tails[1] + 1)
        for group in range((row + LANES - 1) // LANES * LANES, row + length, LANES):
            if group + LANES <= row + length:
                groups[contiguous] = group
                contiguous += 1
            else:
                scattered -= 1
                groups[scattered] = group
        offset_at = address_of(offsets) + row * INTEGER_BYTES
        weight_at = address_of(weights) + row * COMPLEX_BYTES
        root_at = address_of(roots)
        gap = 0
        for place in range(len(gaps)):
            gap += gaps[place, tails[place]]
        for added in range(order):
            offset = 0 if added else gap
            for orbital in range(orbitals):
                level = np.uint64(orbitals - orbital)
                tail, below = tails[level], tails[level - np.uint64(1)]
                offset += steps[level, np.uint64(tail + added)]
                root = root_at + (tail if level == 1 else depth - tail + below) * COMPLEX_BYTES
                _fill_run(offset_at, offset, weight_at, root, level <= 2, length)
                offset_at += table_rows * INTEGER_BYTES
                weight_at += table_rows * COMPLEX_BYTES
                root_at += root_bytes
        row += length
        advance(tails, limits, orbitals, length)
    # Spare lanes of the last group revisit the last row, with weight 0.
    for spare in range(rows, (rows + LANES - 1) // LANES * LANES):
        for added in range(order):
            for orbital in range(orbitals):
                back = (spare - rows + 1) * COMPLEX_BYTES if added == 0 else 0
                offsets[added, orbital, spare] = offsets[added, orbital, rows - 1] - back
                weights[added, orbital, spare] = 0
    return contiguous
