"""The memory that a grid and its interaction take on one rank, known without building them."""

from math import prod

from pmcl.model.grid import Grid
from pmcl.model.system import System
from pmcl.space.decomposition import blocks_per_axis
from pmcl.space.dipolar import dipolar_lengths
from pmcl.space.interaction import MATRIX_POINTS
from pmcl.space.one_body import DENSE_POINTS
from pmcl.space.separations import padded_lengths

_REAL = 8


def local_points(grid: Grid, ranks: int) -> int:
    """The number of points on the rank that has the most."""
    return _largest_block(grid.points, blocks_per_axis(grid, ranks))


def _largest_block(shape: tuple[int, ...], blocks: tuple[int, ...]) -> int:
    return prod(-(-length // parts) for length, parts in zip(shape, blocks, strict=True))


def workspace_bytes(system: System, grid: Grid, ranks: int) -> int:
    """Peak bytes per rank of the trap, the kernels and the transforms, without any orbitals."""
    blocks = blocks_per_axis(grid, ranks)
    points = local_points(grid, ranks)
    total = _REAL * 12 * points
    if grid.size <= DENSE_POINTS:
        total += _REAL * 8 * grid.size**2
    if not system.kernel.is_zero or (grid.dimensions == 1 and grid.size <= MATRIX_POINTS):
        return total + _REAL * 6 * points * grid.size
    lengths = padded_lengths(grid) if system.dipolar.is_zero else dipolar_lengths(system, grid)
    return total + _REAL * 6 * _largest_block(lengths, blocks)
