"""A state's orbitals as functions of position or of momentum."""

from functools import cached_property
from typing import Any

import numpy as np

from pmcl.basis.grid.layout import spread
from pmcl.basis.grid.mesh import Mesh
from pmcl.method.state import State
from pmcl.observables.axes import MOMENTUM, Picture


def along(mesh: Mesh, axis: int, values: np.ndarray) -> np.ndarray:
    """This rank's part of a function of one axis, shaped to broadcast over its block."""
    return spread(values[mesh.local_slices[axis]], axis, mesh.grid.dimensions)


def to_momentum(mesh: Mesh, fields: np.ndarray) -> np.ndarray:
    """φ(k) = (2π)^(−d/2) Σ φ(x) exp(−ik·x) dV, with k ascending and cut like x. Collective."""
    grid, shape = mesh.grid, (len(fields), *mesh.local_shape)
    axes = list(enumerate(zip(grid.axes, MOMENTUM.axes(grid), strict=True)))
    block = fields.reshape(shape).astype(complex)
    for axis, (x, k) in axes:
        # This phase moves the lowest k to index 0, which no rank could do by itself afterwards.
        block *= along(mesh, axis, np.exp(-1j * k[0] * (x - x[0])))
    block = mesh.fourier(block.reshape(fields.shape)).reshape(shape)
    for axis, (x, k) in axes:
        block *= along(mesh, axis, np.exp(-1j * k * x[0]))
    block *= np.sqrt(grid.dv / MOMENTUM.cell_volume(grid))
    return block.reshape(fields.shape)


class View:
    """The orbitals in one picture, with Σ|φ|² × cell_volume = 1. Collective throughout."""

    def __init__(self, state: State, picture: Picture) -> None:
        self.state, self.mesh, self.picture = state, state.mesh, picture
        self.cell_volume = picture.cell_volume(self.mesh.grid)
        in_momentum = picture is MOMENTUM
        self.orbitals = to_momentum(self.mesh, state.orbitals) if in_momentum else state.orbitals
        self.block = self.mesh.boxes(self.orbitals)

    def density_of(self, values: np.ndarray) -> np.ndarray:
        """n = Σ n_k |natural orbital k|², at points where the orbitals have these values."""
        densities = self.state.densities
        return densities.occupations @ np.abs(densities.natural @ values) ** 2

    @cached_property
    def density(self) -> np.ndarray:
        return self.density_of(self.orbitals)

    def inner(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return self.mesh.inner(left, right) * (self.cell_volume / self.mesh.dv)

    def local_index(self, index: tuple[int | slice, ...]) -> tuple[int | slice, ...] | None:
        """The same index into this rank's block, or None if another rank holds it."""
        local: list[int | slice] = []
        for entry, held in zip(index, self.mesh.local_slices, strict=False):
            if isinstance(entry, slice):
                local.append(entry)
            elif held.start <= entry < held.stop:
                local.append(entry - held.start)
            else:
                return None
        return tuple(local)

    def at_point(self, point: tuple[int, ...]) -> np.ndarray:
        """The M orbitals' values at one grid point, on every rank."""
        values = np.zeros(len(self.orbitals), complex)
        if (local := self.local_index(point)) is not None:
            values[:] = self.block[:, *local]
        return self.mesh.comm.sum(values)

    def on_line(self, axis: int, point: tuple[int, ...]) -> np.ndarray:
        """Their values (M, points) on the line along an axis through a point, on every rank."""
        values = np.zeros((len(self.orbitals), self.mesh.grid.points[axis]), complex)
        line: tuple[Any, ...] = (*point[:axis], slice(None), *point[axis + 1 :])
        if (local := self.local_index(line)) is not None:
            values[:, self.mesh.local_slices[axis]] = self.block[:, *local]
        return self.mesh.comm.sum(values)


def natural_orbitals(state: State) -> np.ndarray:
    """The eigenfunctions of ρ, each with a phase that depends on its shape alone. Collective."""
    mesh = state.mesh
    orbitals = state.natural_orbitals()
    # A weight with no symmetry, so that an odd orbital or a vortex has a phase too.
    tilt = np.ones(mesh.local_shape)
    for axis, count in enumerate(mesh.grid.points):
        tilt *= along(mesh, axis, np.exp(np.linspace(-4, 4, count) / np.sqrt(axis + 1)))
    anchors = mesh.comm.sum((orbitals * np.abs(orbitals)) @ tilt.reshape(-1))
    return orbitals * np.exp(-1j * np.angle(anchors))[:, None]
