"""T = −∇²/2m, exact for the grid's Fourier and sine series."""

from functools import cached_property

import numpy as np

from pmcl.basis.grid.axis_matrices import laplacian_matrix
from pmcl.basis.grid.mesh import Mesh
from pmcl.basis.stacks import in_batches, times_lines, times_matrix
from pmcl.parallel.timer import timed

# The most points on an axis for which T is applied as one matrix per axis.
_MATRIX_POINTS = {1: 256, 2: 96, 3: 48}


class Kinetic:
    """Its methods are collective, and keep real fields real."""

    def __init__(self, mesh: Mesh, mass: float) -> None:
        self.mesh, self.mass = mesh, mass
        self.lowest, self.highest = self._range()

    def _range(self) -> tuple[float, float]:
        """The smallest k²/m that is not zero, and the largest k²/2m."""
        grid = self.mesh.grid
        steps, highest = [], 0.0
        for points, spacing, boundary in zip(
            grid.points, grid.spacings, grid.boundary, strict=True
        ):
            walls = boundary == "walls"
            steps.append(np.pi / spacing * (1 / (points + 1) if walls else 2 / points))
            highest += (steps[-1] * (points if walls else points // 2)) ** 2
        return min(steps) ** 2 / self.mass, highest / (2 * self.mass)

    def apply(self, fields: np.ndarray) -> np.ndarray:
        """−∇²/2m fields."""
        mesh, matrices = self.mesh, self._matrices
        with timed("transforms"):
            if len(matrices) == 1:
                return times_lines(matrices[0], fields)
            if matrices:
                return in_batches(self._by_axes, mesh.boxes(fields), mesh.share)
            if np.iscomplexobj(fields):
                return mesh.transform.multiply(fields, self.energies)
            return mesh.real_transform.multiply(fields, self._real_energies)

    def _by_axes(self, stack: np.ndarray) -> np.ndarray:
        def step(whole: np.ndarray, axis: int) -> np.ndarray:
            return times_matrix(self._matrices[axis], whole, axis)

        layout, points = self.mesh.layout, self.mesh.grid.points
        total = layout.along(stack, step, 0, points)
        for axis in range(1, len(points)):
            total += layout.along(stack, step, axis, points)
        return total

    def solve(self, fields: np.ndarray, shift: float) -> np.ndarray:
        """(T + shift)⁻¹ fields."""
        mesh = self.mesh
        with timed("transforms"):
            if np.iscomplexobj(fields):
                return mesh.transform.multiply(fields, 1 / (self.energies + shift))
            return mesh.real_transform.multiply(fields, 1 / (self._real_energies + shift))

    @cached_property
    def _matrices(self) -> list[np.ndarray]:
        grid = self.mesh.grid
        short = max(grid.points) <= _MATRIX_POINTS[grid.dimensions]
        if not (short and self.mesh.layout.has_whole_lines):
            return []
        return [laplacian_matrix(grid, axis).T / (2 * self.mass) for axis in range(grid.dimensions)]

    @cached_property
    def energies(self) -> np.ndarray:
        return self.mesh.transform.squared_wave_number(self.mesh.grid.spacings) / (2 * self.mass)

    @cached_property
    def _real_energies(self) -> np.ndarray:
        squares = self.mesh.real_transform.squared_wave_number(self.mesh.grid.spacings)
        return squares / (2 * self.mass)
