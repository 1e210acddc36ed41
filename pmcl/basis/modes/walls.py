"""Stiff parts for a trap with walls far above the grid's kinetic energy.

What the stiff part leaves out of h limits the time step, so here it has to hold the walls.
"""

from collections.abc import Callable
from functools import partial, reduce
from math import inf

import numpy as np

from pmcl.basis.grid.axis_matrices import laplacian_matrix
from pmcl.basis.grid.kinetic import Kinetic
from pmcl.basis.grid.mesh import Mesh
from pmcl.basis.interface import Rest, StiffPart
from pmcl.basis.modes.separable import split_potential, value_range
from pmcl.basis.modes.stiff_part import DensePart, ProductPart, eigenstates

# The most points of a grid, or of one axis, that are diagonalised for the sake of a wall.
MOST_POINTS = 4096
# A wall under this part of the highest kinetic energy costs few steps.
_LEAST_HEIGHT = 0.4
# A far lower edge still stirs the highest modes, and on a line those are very fast.
_LEAST_EDGE = 1e-4
# A product with a matrix over so many points costs about as much as the rest of a stage.
_CHEAP_POINTS = 700


def walled_part(
    free: Kinetic, trap: np.ndarray, rest: Callable[[np.ndarray], Rest]
) -> StiffPart | None:
    """None if there is no wall worth the cost, or the grid is too large. Collective.

    `rest(V)` is h(t) − T − V.
    """
    mesh, grid, kinetic = free.mesh, free.mesh.grid, free.highest
    height = _wall_height(mesh, trap) / kinetic
    if grid.dimensions == 1 and _has_edge(mesh, trap, kinetic):
        height = inf
    if height < _LEAST_HEIGHT or max(grid.points) > MOST_POINTS:
        return None
    axes = range(grid.dimensions)

    def kinetic_along(axis: int) -> np.ndarray:
        return laplacian_matrix(grid, axis) / (2 * free.mass)

    if grid.dimensions > 1:
        split = split_potential(mesh, trap)

        def along(axis: int) -> np.ndarray:
            return kinetic_along(axis) + np.diag(split.lines[axis])

        solved = [eigenstates(mesh.world, partial(along, axis), kinetic) for axis in axes]
        energies, states = (list(each) for each in zip(*solved, strict=True))
        if split.remainder is None:
            return ProductPart(mesh, energies, states, rest(trap))
        part = ProductPart(mesh, energies, states, rest(trap - split.remainder))
        # Where two walls of a box meet, their sum counts the height twice.
        part.absorb_diagonal(split.remainder)
        if _size_left_out(mesh, part, split.remainder) < kinetic:
            return part
    if grid.size > MOST_POINTS or height < _LEAST_HEIGHT * (grid.size / _CHEAP_POINTS) ** 2:
        return None
    whole = mesh.gather(trap[None])

    def matrix() -> np.ndarray:
        assert whole is not None
        total = np.diag(whole.ravel())
        for axis in axes:
            factors = [kinetic_along(a) if a == axis else np.eye(grid.points[a]) for a in axes]
            total += reduce(np.kron, factors)
        return total

    return DensePart(mesh, *eigenstates(mesh.world, matrix, kinetic), rest(trap))


def _wall_height(mesh: Mesh, trap: np.ndarray) -> float:
    """The largest jump between two points. A smooth rise limits the step far less."""
    box = trap.reshape(mesh.local_shape)
    jump = max(np.abs(np.diff(box, axis=axis)).max(initial=0.0) for axis in range(box.ndim))
    lowest, highest = value_range(mesh, trap)
    return mesh.world.max(max(float(jump), (highest - lowest) / 20))


def _has_edge(mesh: Mesh, line: np.ndarray, kinetic: float) -> bool:
    """Whether the trap jumps between two points. Then its second difference is as large."""
    jump, bend = (np.abs(np.diff(line, order)).max(initial=0.0) for order in (1, 2))
    return mesh.world.any(bend > max(jump / 2, _LEAST_EDGE * kinetic))


def _size_left_out(mesh: Mesh, part: ProductPart, potential: np.ndarray) -> float:
    """The norm of what the part has not absorbed of the potential, by power iteration."""
    field, size = mesh.noise(1, seed=0), 1.0
    for _ in range(4):
        field = (potential * field - part.absorbed(field)) / max(size, 1e-300)
        size = float(mesh.inner(field, field)[0, 0].real) ** 0.5
    return mesh.world.bcast(size)
