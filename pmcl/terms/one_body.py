"""h = −∇²/2m + V(x, t) − Ω(t) L_z on a mesh."""

from functools import cached_property, partial

import numpy as np

from pmcl.basis.grid.axis_matrices import laplacian_matrix
from pmcl.basis.grid.mesh import SHORT_AXIS, Mesh
from pmcl.basis.grid.sampling import real_values, strength
from pmcl.basis.grid.stacks import in_batches, times_lines, times_matrix
from pmcl.basis.modes.lowest_states import lowest_states
from pmcl.basis.modes.separable import axis_eigenstates, split_potential
from pmcl.basis.modes.stiff_part import (
    DensePart,
    KineticPart,
    ProductPart,
    Rest,
    StiffPart,
    eigenstates,
)
from pmcl.basis.modes.walls import walled_part
from pmcl.model.formulas.formula import Formula
from pmcl.model.system import System
from pmcl.parallel.timer import timed
from pmcl.terms.recent import Recent

# The most points for which h is built as a matrix.
DENSE_POINTS = 512
# The most for which that matrix is the stiff part. Beyond, it costs more than the steps it saves.
_DENSE_STIFF_POINTS = 256
# The most points on an axis for which T is applied as one matrix per axis.
_KINETIC_MATRIX_POINTS = {1: 256, 2: 96, 3: 48}


class OneBody:
    """The one-body Hamiltonian. Its methods are collective, and keep real fields real if h is."""

    def __init__(self, system: System, mesh: Mesh) -> None:
        grid = mesh.grid
        self.mesh = mesh
        self.mass = system.mass
        self._trap, self._rotation = system.trap, system.rotation
        self._trap_moves = "t" in system.trap.variables
        self._rotation_moves = isinstance(system.rotation, Formula)
        self.is_real = system.rotation == 0
        self.depends_on_time = self._trap_moves or self._rotation_moves
        self.lowest_kinetic, self.highest_kinetic = self._kinetic_range()
        # A step's stages come back to the same few times.
        self._traps: Recent[np.ndarray] = Recent(16 if grid.size <= DENSE_POINTS else 2)
        self._stiff_parts: Recent[StiffPart] = Recent(1)

    def _kinetic_range(self) -> tuple[float, float]:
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

    def rotation_at(self, t: float) -> float:
        """Ω(t)."""
        if self._rotation_moves:
            return strength(self._rotation, "system.rotation", t)
        return self._rotation

    @property
    def rotation(self) -> float:
        """Ω at t = 0, where states are relaxed."""
        return self.rotation_at(0.0)

    def trap(self, t: float) -> np.ndarray:
        """V at this rank's points. The array is shared, and must not be changed."""
        return self._traps.get(self._evaluate_trap, t if self._trap_moves else 0.0)

    def _evaluate_trap(self, t: float) -> np.ndarray:
        mesh = self.mesh
        cure = "Cap it at a finite height, or move grid.extent off that point."
        values = mesh.evaluate(self._trap, t)
        return real_values(values, mesh.block, mesh.comm, "system.trap", t, cure)

    def apply(self, fields: np.ndarray, t: float) -> np.ndarray:
        """h(t) fields."""
        result = self.kinetic(fields)
        result += self.trap(t) * fields
        if self.is_real:
            return result
        return result - self.rotation_at(t) * self.angular_momentum(fields)

    def kinetic(self, fields: np.ndarray) -> np.ndarray:
        """−∇²/2m fields."""
        mesh, matrices = self.mesh, self._kinetic_matrices
        with timed("transforms"):
            if len(matrices) == 1:
                return times_lines(matrices[0], fields)
            if matrices:
                return in_batches(self._kinetic_by_axes, mesh.boxes(fields), mesh.share)
            if np.iscomplexobj(fields):
                return mesh.transform.multiply(fields, self._kinetic_energies)
            return mesh.real_transform.multiply(fields, self._real_kinetic_energies)

    def _kinetic_by_axes(self, stack: np.ndarray) -> np.ndarray:
        def step(whole: np.ndarray, axis: int) -> np.ndarray:
            return times_matrix(self._kinetic_matrices[axis], whole, axis)

        layout, points = self.mesh.layout, self.mesh.grid.points
        total = layout.along(stack, step, 0, points)
        for axis in range(1, len(points)):
            total += layout.along(stack, step, axis, points)
        return total

    def solve_kinetic(self, fields: np.ndarray, shift: float) -> np.ndarray:
        """(T + shift)⁻¹ fields."""
        mesh = self.mesh
        with timed("transforms"):
            if np.iscomplexobj(fields):
                return mesh.transform.multiply(fields, 1 / (self._kinetic_energies + shift))
            return mesh.real_transform.multiply(fields, 1 / (self._real_kinetic_energies + shift))

    @cached_property
    def _kinetic_matrices(self) -> list[np.ndarray]:
        grid = self.mesh.grid
        short = max(grid.points) <= _KINETIC_MATRIX_POINTS[grid.dimensions]
        if not (short and self.mesh.layout.has_whole_lines):
            return []
        return [laplacian_matrix(grid, axis).T / (2 * self.mass) for axis in range(grid.dimensions)]

    @cached_property
    def _kinetic_energies(self) -> np.ndarray:
        return self.mesh.transform.squared_wave_number(self.mesh.grid.spacings) / (2 * self.mass)

    @cached_property
    def _real_kinetic_energies(self) -> np.ndarray:
        squares = self.mesh.real_transform.squared_wave_number(self.mesh.grid.spacings)
        return squares / (2 * self.mass)

    def angular_momentum(self, fields: np.ndarray) -> np.ndarray:
        """L_z fields = −i (x ∂_y − y ∂_x) fields."""
        mesh = self.mesh
        x, y = mesh.block.coordinates[:2]
        turned = mesh.boxes(mesh.derivative(fields, 1))
        turned *= x
        turned -= y * mesh.boxes(mesh.derivative(fields, 0))
        return -1j * turned.reshape(fields.shape)

    def dense(self, t: float) -> np.ndarray | None:
        """The matrix of h(t), if the grid is small and every rank has all of it."""
        size = self.mesh.grid.size
        if self.mesh.is_cut or size > DENSE_POINTS:
            return None
        columns = self.apply(np.eye(size), t)
        return (columns.T + columns.conj()) / 2

    def lowest_states(
        self,
        count: int,
        t: float = 0.0,
        extra_potential: np.ndarray | None = None,
        tolerance: float = 1e-10,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lowest energies of h(t) + extra_potential, and their normalised states."""
        return lowest_states(self, count, t, extra_potential, tolerance)

    def stiff_part(self, t: float) -> StiffPart:
        """As much of h(t) as can be diagonalised cheaply: all of it, its separable part, or T."""
        return self._stiff_parts.get(self._build_stiff_part, t if self.depends_on_time else 0.0)

    def stiff_part_with_walls(self, t: float) -> StiffPart:
        """For time steps: `stiff_part`, or a dearer one if a high wall would else limit them."""
        rest = partial(self._rest, t=t, with_rotation=not self.is_real)
        part = walled_part(self.mesh, self.mass, self.highest_kinetic, self.trap(t), rest)
        if part is None:
            return self.stiff_part(t)
        part.has_walls = True
        return part

    def _build_stiff_part(self, t: float) -> StiffPart:
        mesh, trap = self.mesh, self.trap(t)
        split = None
        if mesh.grid.dimensions > 1 and max(mesh.grid.points) <= SHORT_AXIS:
            split = split_potential(mesh, trap)
        separates = split is not None and split.remainder is None and self.is_real
        is_small = mesh.grid.size <= _DENSE_STIFF_POINTS
        if is_small and not separates and (matrix := self.dense(t)) is not None:
            solved = eigenstates(mesh.world, lambda: matrix, self.highest_kinetic)
            return DensePart(mesh, *solved, self._rest(trap, t, with_rotation=False))
        if split is not None and split.is_close and any(map(np.any, split.lines)):
            included = trap if split.remainder is None else trap - split.remainder
            rest = self._rest(included, t, with_rotation=not self.is_real)
            return ProductPart(mesh, *axis_eigenstates(mesh, self.mass, split.lines), rest)
        rest = self._rest(np.zeros_like(trap), t, with_rotation=not self.is_real)
        return KineticPart(mesh, self._kinetic_energies, rest)

    def _rest(self, included: np.ndarray, t: float, with_rotation: bool) -> Rest:
        """h(t) − L, for an L that includes T, this potential, and perhaps the rotation."""
        constant = self.trap(t) - included
        included_rotation = 0.0 if with_rotation else self.rotation_at(t)
        if not (self.depends_on_time or with_rotation or self.mesh.comm.any(constant.any())):
            return lambda fields, t: None

        def rest(fields: np.ndarray, t: float) -> np.ndarray:
            result = (self.trap(t) - included if self._trap_moves else constant) * fields
            if with_rotation or self._rotation_moves:
                rotation = self.rotation_at(t) - included_rotation
                return result - rotation * self.angular_momentum(fields)
            return result

        return rest
