"""The operations that a start might be symmetric under. Every function is collective."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from pmcl.basis.grid.mesh import Mesh
from pmcl.solvers.relaxation.symmetry.operations import PointOperation, Translation, harmonics

# A Fourier mode counts if it is more than this part of the strongest.
_NOTICEABLE = 1e-2


def centre_of(mesh: Mesh, weight: np.ndarray) -> tuple[float, ...]:
    """The mean position. On a periodic axis, a crest of the weight's longest wave."""
    centre = []
    for axis, (start, end) in enumerate(mesh.grid.extent):
        position, length = mesh.coordinate(axis), end - start
        if mesh.grid.boundary[axis] != "periodic":
            moments = mesh.comm.sum(np.array([weight @ position, weight.sum()]))
            centre.append(float(moments[0] / moments[1]))
        elif len(waves := _waves(mesh, weight, axis)):
            k = 2 * np.pi * waves[0] / length
            phase = np.angle(mesh.comm.sum(complex(weight @ np.exp(1j * k * position))))
            centre.append(float(phase / k))
        else:
            centre.append(start + length / 2)
    return mesh.world.bcast(tuple(centre))


def _waves(mesh: Mesh, field: np.ndarray, axis: int) -> np.ndarray:
    """The numbers of waves along an axis that a real field holds, ascending."""
    power = np.abs(mesh.fourier(field[None].astype(np.complex128))[0]) ** 2
    power = np.bincount(np.abs(harmonics(mesh)[axis]), power, mesh.grid.points[axis])
    power = mesh.comm.sum(power.astype(float))
    least = max(_NOTICEABLE**2 * power[1:].max(), 1e-10 * power[0])
    return mesh.world.bcast(np.flatnonzero(power[1:] > least) + 1)


def translations(mesh: Mesh, axis: int, *fields: np.ndarray) -> Iterator[Translation]:
    """Those along an axis that leave the real fields as they are, the shortest first."""
    if mesh.grid.boundary[axis] == "periodic":
        periods = int(np.gcd.reduce(np.concatenate([_waves(mesh, f, axis) for f in fields])))
        periods = periods or mesh.grid.points[axis]
        for order in range(periods, 1, -1):
            if periods % order == 0:
                yield Translation(mesh, axis, order)


def sign_changes(dimensions: int) -> Iterator[frozenset[int]]:
    """The axes that reflections, half turns and the inversion reverse."""
    for count in range(1, dimensions + 1):
        yield from map(frozenset, combinations(range(dimensions), count))


def reversal(mesh: Mesh, axes: frozenset[int], centre: tuple[float, ...]) -> PointOperation:
    signs = [-1 if axis in axes else 1 for axis in range(len(centre))]
    return PointOperation(mesh, np.diag(signs), centre)


def swaps(
    mesh: Mesh, plane: tuple[int, int], centre: tuple[float, ...]
) -> Iterator[PointOperation]:
    """The quarter turn and the two diagonal mirrors, if the grid is square in this plane."""
    grid, (a, b) = mesh.grid, plane
    if grid.points[a] == grid.points[b] and np.isclose(grid.spacings[a], grid.spacings[b], 1e-9, 0):
        for upper, lower in (-1, 1), (1, 1), (-1, -1):
            matrix = np.eye(grid.dimensions, dtype=int)
            matrix[np.ix_(plane, plane)] = [[0, upper], [lower, 0]]
            yield PointOperation(mesh, matrix, centre)
