"""The part of a potential that is a sum over the axes, and the eigenstates that come with it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from pmcl.basis.grid.axis_matrices import laplacian_matrix
from pmcl.basis.grid.layout import spread
from pmcl.basis.grid.mesh import Mesh
from pmcl.basis.interface import Basis

_ROUNDING = np.finfo(float).eps


@dataclass(frozen=True)
class SplitPotential:
    """V = Σ_a lines[a](x_a) + remainder, with the lines cut through the minimum of V."""

    lines: list[np.ndarray]
    remainder: np.ndarray | None  # None if V separates to rounding error.
    is_close: bool  # Whether the remainder is clearly smaller than V, also where V is low.


def value_range(basis: Basis, values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest value on any rank."""
    extremes = basis.comm.max(np.array([-values.min(initial=np.inf), values.max(initial=-np.inf)]))
    return -float(extremes[0]), float(extremes[1])


def split_potential(mesh: Mesh, potential: np.ndarray) -> SplitPotential:
    """Collective."""
    grid, box = mesh.grid, potential.reshape(mesh.local_shape)
    starts = np.array([part.start for part in mesh.local_slices])
    candidate: tuple[float, list[int]] = (np.inf, [])
    if box.size:
        index = np.unravel_index(np.argmin(box), box.shape)
        candidate = (float(box[index]), (starts + index).tolist())
    least, centre = min(mesh.comm.allgather(candidate))
    local = centre - starts
    inside = (local >= 0) & (local < box.shape)

    lines, remainder = [], box.copy()
    for axis, part in enumerate(mesh.local_slices):
        line = np.zeros(grid.points[axis])
        if np.delete(inside, axis).all():
            line[part] = box[(*local[:axis], slice(None), *local[axis + 1 :])]
        lines.append(mesh.comm.sum(line) - (least if axis else 0.0))
        remainder -= spread(lines[-1][part], axis, grid.dimensions)

    # Rounding is judged point by point, lest a high wall hide a small term elsewhere.
    typical = abs(least) + max(np.median(np.abs(line)) for line in lines)
    if not mesh.comm.any((np.abs(remainder) > 16 * _ROUNDING * (np.abs(box) + typical)).any()):
        return SplitPotential(lines, None, True)
    greatest = value_range(mesh, box)[1]
    excess = value_range(mesh, np.abs(remainder) - (box - least) / 2)[1]
    return SplitPotential(lines, remainder.reshape(-1), excess < 0.02 * (greatest - least))


def axis_eigenstates(
    mesh: Mesh, mass: float, lines: list[np.ndarray], count: int | None = None
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The energies and the states, in columns, of −∂²/2m + line along each axis.

    With a count, only so many of the lowest. Collective.
    """
    solved = None
    if mesh.comm.is_root:  # Signs and degenerate states must be the same on every rank.
        solved = []
        for axis, line in enumerate(lines):
            matrix = laplacian_matrix(mesh.grid, axis) / (2 * mass) + np.diag(line)
            if count is None or count >= len(line):
                solved.append(tuple(np.linalg.eigh(matrix)))
            else:
                solved.append(eigh(matrix, subset_by_index=(0, count - 1), check_finite=False))
    energies, states = zip(*mesh.comm.bcast(solved), strict=True)
    return list(energies), list(states)
