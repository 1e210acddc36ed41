"""The compiled loop over coefficients, for operators that take 1, 2 or 3 particles.

    X[t, K] = <K| a_p a_q … |C>       gather, for each tuple t = (p ≤ q ≤ …) and row K
    Y = W X,  G += X* Xᵀ              dense products in BLAS
    out += (a_p a_q …)† |K> Y[t, K]   scatter

Rows are the configurations that are left when the particles are taken. They go by in blocks that
stay in cache, and a block's indices and square roots are worked out as it comes.
"""

from typing import Any

import numpy as np

from pmcl.fock import simd
from pmcl.fock.compiling import compiled, inlined
from pmcl.fock.simd import COMPLEX_BYTES, LANES

_INTEGER_BYTES = 8


@inlined
def _address(array: Any) -> Any:
    return np.int64(array.ctypes.data)


@compiled
def _tabulate(
    tails: np.ndarray,
    rows: int,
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
        length = min(LANES - row % LANES, rows - row, tails[2] - tails[1] + 1)
        if length == LANES:
            groups[contiguous] = row
            contiguous += 1
        elif row % LANES == 0:
            scattered -= 1
            groups[scattered] = row
        offset_at = _address(offsets) + row * _INTEGER_BYTES
        weight_at = _address(weights) + row * COMPLEX_BYTES
        root_at = _address(roots)
        for added in range(order):
            offset = 0
            for orbital in range(orbitals):
                level = np.uint64(orbitals - orbital)
                tail, below = tails[level], tails[level - np.uint64(1)]
                offset += steps[level, np.uint64(tail + added)]
                simd.store_integer_repeated(offset_at, offset)
                place = tail if level == 1 else depth - tail + below
                root = root_at + place * COMPLEX_BYTES
                simd.store(weight_at, simd.load(root) if level <= 2 else simd.load_repeated(root))
                offset_at += table_rows * _INTEGER_BYTES
                weight_at += table_rows * COMPLEX_BYTES
                root_at += root_bytes
        row += length
        tails[1] += length
        carry = 1
        while carry < orbitals - 1 and tails[carry] > tails[carry + 1]:
            tails[carry] = 0
            carry += 1
            tails[carry] += 1
    # Spare lanes of the last group revisit the last row, with weight 0.
    for spare in range(rows, (rows + LANES - 1) // LANES * LANES):
        for added in range(order):
            for orbital in range(orbitals):
                back = (spare - rows + 1) * COMPLEX_BYTES if added == 0 else 0
                offsets[added, orbital, spare] = offsets[added, orbital, rows - 1] - back
                weights[added, orbital, spare] = 0
    return contiguous


@inlined
def _lookups(slots: Any, number: int, table: Any) -> tuple[int, int, int]:
    """Where the tables of one tuple's three particles start. Absent ones add 0 and weigh 1."""
    start, stride = _address(table), table.strides[1]
    return (
        start + slots[number, 0] * stride,
        start + slots[number, 1] * stride,
        start + slots[number, 2] * stride,
    )


@inlined
def _target(base: int, lookups: Any, row: int, triple: bool) -> int:
    at = row * _INTEGER_BYTES
    offset = simd.load_integer(lookups[0] + at) + simd.load_integer(lookups[1] + at)
    if triple:
        offset += simd.load_integer(lookups[2] + at)
    return base + row * COMPLEX_BYTES + offset


@inlined
def _targets(base: int, lookups: Any, row: int, triple: bool) -> tuple[int, int, int, int]:
    return (
        _target(base, lookups, row, triple),
        _target(base, lookups, row + 1, triple),
        _target(base, lookups, row + 2, triple),
        _target(base, lookups, row + 3, triple),
    )


@inlined
def _weight(lookups: Any, row: int, triple: bool) -> Any:
    at = row * COMPLEX_BYTES
    weight = simd.scale(simd.load(lookups[0] + at), simd.load(lookups[1] + at))
    if triple:
        weight = simd.scale(weight, simd.load(lookups[2] + at))
    return weight


@compiled
def _gather(
    bases: np.ndarray,
    moved: int,
    slots: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    groups: np.ndarray,
    contiguous: int,
    triple: bool,
    gathered: np.ndarray,
) -> None:
    for number in range(len(gathered)):
        where, weigh = _lookups(slots[0], number, offsets), _lookups(slots[1], number, weights)
        base = bases[number] + moved
        line = _address(gathered) + number * gathered.strides[0]
        for group in range(contiguous):
            row = groups[group]
            value = simd.load(_target(base, where, row, triple))
            simd.store(line + row * COMPLEX_BYTES, simd.scale(value, _weight(weigh, row, triple)))
        for group in range(contiguous, gathered.shape[1] // (2 * LANES)):
            row = groups[np.uint64(group)]
            value = simd.load_each(_targets(base, where, row, triple))
            simd.store(line + row * COMPLEX_BYTES, simd.scale(value, _weight(weigh, row, triple)))


@inlined
def _product(real_at: int, imaginary_shift: int, lookups: Any, row: int) -> Any:
    at = real_at + row * COMPLEX_BYTES
    value = simd.load(at)
    if imaginary_shift:
        value = simd.add(value, simd.times_i(simd.load(at + imaginary_shift)))
    return simd.scale(value, _weight(lookups, row, False))


@compiled
def _scatter(
    bases: np.ndarray,
    moved: int,
    slots: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    groups: np.ndarray,
    contiguous: int,
    tuples: int,
    products: np.ndarray,
) -> None:
    """`products` is (Re W) X, and below it (Im W) X unless W is real."""
    imaginary_shift = (len(products) - tuples) * products.strides[0]
    for number in range(tuples):
        where, weigh = _lookups(slots[0], number, offsets), _lookups(slots[1], number, weights)
        base = bases[number] + moved
        line = _address(products) + number * products.strides[0]
        for group in range(contiguous):
            row = groups[group]
            target = _target(base, where, row, False)
            value = _product(line, imaginary_shift, weigh, row)
            simd.store(target, simd.add(simd.load(target), value))
        for group in range(contiguous, products.shape[1] // (2 * LANES)):
            row = groups[np.uint64(group)]
            value = _product(line, imaginary_shift, weigh, row)
            simd.add_to_each(_targets(base, where, row, False), value)


@compiled
def _add_gram(gathered: np.ndarray, scratch: np.ndarray, gram: np.ndarray) -> None:
    """gram += Re G − Im G. One real product is enough, since G is Hermitian."""
    tuples, size = len(gathered), gathered.size
    source, target = _address(gathered), _address(scratch)
    for at in range(0, size * 8, LANES * COMPLEX_BYTES):
        value = simd.load(source + at)
        simd.store(target + at, simd.add(value, simd.times_i(value)))
    block = scratch[size : size + tuples * tuples].reshape(tuples, tuples)
    np.dot(gathered, scratch[:size].reshape(gathered.shape).T, block)
    for first in range(tuples):
        for second in range(tuples):
            gram[first, second] += block[first, second]


@compiled
def _stack_parts(matrix: np.ndarray, tuples: int) -> np.ndarray:
    """Re W above Im W for the first tuples, or Re W alone when W is real."""
    stacked = np.empty((2 * tuples, tuples))
    is_real = True
    for first in range(tuples):
        for second in range(tuples):
            stacked[first, second] = matrix[first, second].real
            stacked[tuples + first, second] = matrix[first, second].imag
            is_real &= matrix[first, second].imag == 0
    return stacked[: tuples if is_real else 2 * tuples]


@compiled
def sweep_rows(
    segments: np.ndarray,
    first_tails: np.ndarray,
    shifts: np.ndarray,
    in_ghosts: np.ndarray,
    tables: tuple[np.ndarray, ...],
    addresses: tuple[int, int, int, int],
    matrix: np.ndarray,
    gram: np.ndarray,
) -> None:
    """Runs through segments of rows. An empty `matrix` or `gram` leaves that part out.

    `addresses` are those of C, its ghosts, the result and the result's ghosts. The other
    arguments are described in `RowPlan` and `kernel_tables`.
    """
    steps, roots, slots, offsets, weights, groups, first_scratch, second_scratch = tables
    block_rows, triple = len(groups) * LANES, len(roots) == 3
    sources, results = np.empty(shifts.shape[1], np.int64), np.empty(shifts.shape[1], np.int64)
    stacked = np.empty((0, 0))
    for segment in range(len(segments)):
        start, stop, tuples = segments[segment, 0], segments[segment, 1], segments[segment, 2]
        for number in range(tuples):
            ghost, shift = in_ghosts[segment, number], shifts[segment, number] * COMPLEX_BYTES
            sources[number] = (addresses[1] if ghost else addresses[0]) + shift
            results[number] = (addresses[3] if ghost else addresses[2]) + shift
        if len(matrix) and stacked.shape[1] != tuples:
            stacked = _stack_parts(matrix, tuples)
        tails = first_tails[segment].copy()
        for first in range(start, stop, block_rows):
            rows, moved = min(block_rows, stop - first), first * COMPLEX_BYTES
            width = (rows + LANES - 1) // LANES * 2 * LANES
            runs = _tabulate(tails, rows, steps, roots, offsets, weights, groups)
            gathered = first_scratch[: tuples * width].reshape(tuples, width)
            _gather(sources, moved, slots, offsets, weights, groups, runs, triple, gathered)
            if len(matrix):
                products = second_scratch[: len(stacked) * width].reshape(len(stacked), width)
                np.dot(stacked, gathered, products)
                _scatter(results, moved, slots, offsets, weights, groups, runs, tuples, products)
            if len(gram):
                _add_gram(gathered, second_scratch, gram)


@compiled
def fill_quadratic(
    tails: np.ndarray, linear: np.ndarray, quadratic: np.ndarray, out: np.ndarray
) -> None:
    """out = Σ a_i n_i + Σ b_ij n_i n_j, from the configuration with `tails` (s_0 … s_M = N) on."""
    orbitals = len(linear)
    occupations = np.empty(orbitals)
    for entry in range(len(out)):
        for orbital in range(orbitals):
            occupations[orbital] = tails[orbitals - orbital] - tails[orbitals - orbital - 1]
        total = 0.0
        for first in range(orbitals):
            if occupations[first]:
                energy = linear[first]
                for second in range(orbitals):
                    energy += quadratic[first, second] * occupations[second]
                total += energy * occupations[first]
        out[entry] = total
        tails[1] += 1
        carry = 1
        while carry < orbitals - 1 and tails[carry] > tails[carry + 1]:
            tails[carry] = 0
            carry += 1
            tails[carry] += 1
