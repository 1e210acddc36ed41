"""The default ground-state solver: preconditioned L-BFGS on the orbitals, an eigensolver on C."""

from collections import deque
from collections.abc import Callable

import numpy as np

from pmcl.fock.space import FockSpace
from pmcl.method.hamiltonian import Hamiltonian
from pmcl.method.orbitals import nearest_orthonormal, norms, outside
from pmcl.method.state import State
from pmcl.solvers import pruning
from pmcl.solvers.footprint import QUASI_NEWTON_PAIRS
from pmcl.solvers.landscape import Landscape, Point, Target
from pmcl.solvers.preconditioner import Preconditioner
from pmcl.solvers.rounding import EPSILON, energy_rounding, residual_rounding
from pmcl.solvers.symmetry.sector import Sector

# No natural orbital moves further than this in one step.
_LONGEST_MOVE = 0.5
# C is solved to this part of the present residual.
_INNER_SHARE = 0.03
_MOST_CUTS = 8
# Soft modes, as of a vortex lattice, need a long memory. Small orbitals can afford one.
_LONG_MEMORY, _SMALL_ORBITALS, _SLOW_AFTER = 40, 2**16, 40


class QuasiNewton:
    """Lowers the target's energy at each `step()`. Every call is collective.

    `residual` is the norm of (H − E)Φ within the ansatz, over √N times `scale`, an energy.
    `rounding` is as much of that as rounding errors could explain.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        state: State,
        target: Target,
        scale: float,
        accuracy: float,
        fixed_orbitals: bool,
        noise: float,
        make_room: Callable[[FockSpace, int], None],
        sector: Sector,
    ) -> None:
        self._hamiltonian, self._sector = hamiltonian, sector
        self._mesh, self._make_room = hamiltonian.mesh, make_room
        self._fixed_orbitals = fixed_orbitals
        self._unit = scale * state.particles**0.5
        self._goal = accuracy * self._unit
        self._scale = scale
        is_real = hamiltonian.one_body.is_real and not self._mesh.comm.any(
            state.orbitals.imag.any()
        )
        orbitals = state.orbitals.real.copy() if is_real else state.orbitals
        self._precondition = Preconditioner(hamiltonian, scale)
        self._history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(
            maxlen=QUASI_NEWTON_PAIRS
        )
        self._stretch, self._last_move, self._moves = 1.0, 1.0, 0
        self._landscape = Landscape(hamiltonian, state.space, target, scale, sector)
        self._tolerance = 1e-4 * scale
        guesses = self._landscape.guesses(state, is_real, noise)
        self._settle(self._landscape.at(orbitals, guesses, self._tolerance, afresh=noise > 0))

    @property
    def state(self) -> State:
        point = self._point
        orbitals = point.orbitals.astype(np.complex128)
        return State(self._mesh, self._landscape.space, point.vectors[-1], orbitals)

    def step(self) -> None:
        point = self._point
        if point.leak > self._tolerance:
            depth = pruning.deeper(self._landscape.space)
            self._make_room(self._landscape.space, depth)
            self._landscape, vectors = self._landscape.deepened(point.vectors, depth)
            self._settle(self._landscape.at(point.orbitals, vectors, self._tolerance))
        elif self._fixed_orbitals or point.coefficient_residual > 0.5 * self._orbital_residual:
            self._settle(self._landscape.at(point.orbitals, point.vectors, self._tolerance))
        else:
            self._settle(self._search_line(point))

    def _settle(self, point: Point) -> None:
        self._point, self.energy = point, point.energy
        particles = self._landscape.space.particles
        size = abs(point.energy) + particles * self._scale
        self._rounding = 16 * EPSILON * size
        # Below this occupation an orbital's gradient is the error of C, or rounding.
        self._empty = (self._tolerance / self._scale) ** 2 + 1e-15 * particles
        self._orbital_residual = 0.0
        least = None
        if not self._fixed_orbitals:
            self._orbital_residual = self._landscape.orbital_residual(point, self._empty)
            least = point.densities.occupations[-1] + self._empty
        self.rounding = residual_rounding(self._hamiltonian, point.energy, self._scale, least)
        residual = float(
            np.linalg.norm((self._orbital_residual, point.coefficient_residual, point.leak))
        )
        self.residual = self._mesh.world.bcast(residual) / self._unit
        weakest = self._scale * point.densities.occupations[-1] ** 0.5 * self._last_move
        tolerance = _INNER_SHARE * min(residual, max(weakest, 0.01 * residual))
        self._tolerance = self._mesh.world.bcast(max(tolerance, 0.01 * self._goal, self._rounding))

    def _dot(self, first: np.ndarray, second: np.ndarray) -> float:
        return self._mesh.comm.sum(float(np.vdot(first, second).real)) * self._mesh.dv

    def _direction(self, point: Point) -> np.ndarray:
        """The two-loop recursion of L-BFGS."""
        inverse = point.densities.function_of_one(1 / (point.densities.occupations + self._empty))
        if point.orbitals.dtype.kind != "c":
            inverse = inverse.real
        direction, shares = -point.gradient, []
        for move, change, curvature in reversed(self._history):
            shares.append(self._dot(move, direction) / curvature)
            direction -= shares[-1] * change
        direction = outside(self._mesh, point.orbitals, inverse @ direction)
        direction = self._stretch * self._precondition(direction)
        for (move, change, curvature), share in zip(self._history, reversed(shares), strict=True):
            direction += (share - self._dot(change, direction) / curvature) * move
        return outside(self._mesh, point.orbitals, self._sector.project(direction))

    def _search_line(self, start: Point) -> Point:
        mesh = self._mesh
        direction = self._direction(start)
        slope = 2 * self._dot(direction, start.gradient)
        longest = float(norms(mesh, start.densities.natural @ direction).max())
        length = min(1.0, _LONGEST_MOVE / max(longest, EPSILON))
        # Near the minimum the energy changes by less than its error, and only the slope tells.
        error = energy_rounding(self._hamiltonian, start.energy, self._scale)
        error += 10 * start.coefficient_residual**2 / self._scale
        for _ in range(_MOST_CUTS):
            orbitals = nearest_orthonormal(mesh, start.orbitals + length * direction)
            mesh.synchronise(orbitals)
            end = self._landscape.at(orbitals, start.vectors, self._tolerance)
            end_slope = 2 * self._dot(direction, end.gradient)
            rise = end.energy - start.energy
            overshot = rise > -error and end_slope > -slope
            if not mesh.world.bcast(rise > error + 1e-4 * length * slope or overshot):
                self._remember(start, end, length * longest, end_slope / (slope or -1.0))
                return end
            secant = slope / (slope - end_slope) if end_slope > 0 else 0.3
            length *= mesh.world.bcast(min(max(secant, 0.1), 0.7))
            del end
        self._history.clear()
        self._stretch = 1.0
        self._tolerance = max(0.1 * self._tolerance, self._rounding)
        return self._landscape.at(start.orbitals, start.vectors, self._tolerance)

    def _remember(self, start: Point, end: Point, moved: float, slope_left: float) -> None:
        self._last_move = moved
        self._moves += 1
        if self._moves == _SLOW_AFTER and len(end.orbitals) * self._mesh.share <= _SMALL_ORBITALS:
            self._history = deque(self._history, maxlen=_LONG_MEMORY)
        move = outside(self._mesh, end.orbitals, end.orbitals - start.orbitals)
        change = end.gradient - outside(self._mesh, end.orbitals, start.gradient)
        curvature = self._dot(move, change)
        if self._mesh.world.bcast(curvature > 0 and slope_left < 0.999):
            self._history.append((move, change, curvature))
            self._stretch = max(1.0, self._stretch / 2)
        else:
            # The energy curves downwards, as it does off a saddle: lengthen the stride.
            self._stretch = min(3 * self._stretch, 1e4)
