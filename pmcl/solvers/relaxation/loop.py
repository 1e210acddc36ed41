"""Ground and excited states: where to start, which solver, when to stop, and which M."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, isfinite
from typing import Protocol

from pmcl.basis.modes.lowest_states import as_guesses
from pmcl.errors import InputError, RunError
from pmcl.method.hamiltonian import Hamiltonian
from pmcl.method.horizon import chosen_horizon, time_scale
from pmcl.method.state import State
from pmcl.model.initial import Initial
from pmcl.model.settings import Adapt, Relax
from pmcl.solvers.growth.adaptation import Growth
from pmcl.solvers.growth.budget import Fits
from pmcl.solvers.growth.pruning import TOLERANCE_SHARE, Pruning, sorted_in_groups, with_caps
from pmcl.solvers.initial import initial_state, with_orbital_count
from pmcl.solvers.monitor import Equations, Monitor
from pmcl.solvers.relaxation.landscape import Target
from pmcl.solvers.relaxation.quasi_newton import QuasiNewton
from pmcl.solvers.relaxation.starts import (
    NOISE,
    condensate_with_spares,
    first_orbital_is_lowest,
    occupied_orbitals,
    shaken,
    with_vortices,
)
from pmcl.solvers.relaxation.symmetry.detection import sector_of
from pmcl.solvers.relaxation.symmetry.notes import (
    forced_symmetry,
    lost_pattern,
    residual_outside,
    seeded_pattern,
)
from pmcl.solvers.relaxation.symmetry.sector import Sector
from pmcl.solvers.relaxation.symmetry.spares import spares_at_once, with_spares
from pmcl.spaces.bosons.index import caps_for, dimension

_MOST_ITERATIONS = {"auto": 3000, "descent": 20000, "polar-descent": 20000}
# The residual at which a state is good enough to start a larger M from.
_ROUGH = 3e-3
# The same between two M of a capped space. Past this size its symmetry has been tested enough.
_BETWEEN_GROWTH, _WORTH_SHAKING = 5e-4, 10**4
# No memory holds a whole space above this size. There N counts for at most so many particles.
_VAST, _MOST_COUNTED = 10**10, 10**4
# A solver that has improved neither its residual nor its energy for this long has stalled.
_PATIENCE = 100
# One whose residual could be all rounding error, and has not fallen for this long, is at its floor.
_PATIENCE_AT_FLOOR = 10
# Orbitals of a kept symmetry are added while they take the error rate under this part of itself.
_WORTHWHILE_RATE = 0.98
# A vortex with this much of an orbital in other winding numbers is decaying, if H is round.
_DECAYING = 0.05
# With this residual in other winding numbers, H is not round.
_NOT_ROUND = 0.04


class Minimiser(Protocol):
    energy: float
    residual: float
    rounding: float

    @property
    def state(self) -> State: ...

    def step(self) -> None: ...


@dataclass(frozen=True)
class Relaxed:
    """`rounding_floor` is the residual at which rounding errors, or the caps, stopped the solver
    short of the accuracy, or 0. Such a state counts as converged. `notes` are for the user.
    """

    state: State
    energy: float
    residual: float
    iterations: int
    converged: bool
    error_rate: float
    resolved_error_rate: float
    horizon: float
    tolerance_met: bool
    edge_rate: float
    obstacle: str  # "budget" or "memory", if that kept the space from growing as it had to
    rounding_floor: float = 0.0
    notes: tuple[str, ...] = ()


class Relaxation:
    """Call `step()` until `finished`. Every call is collective.

    A descent never leaves a symmetric saddle, so the start is shaken first. `resumed` says that
    `start` is a checkpoint of this same relaxation, which needs no shaking; `seeded` then says
    whether the user chose where it began. With `keep_symmetry` every move is projected on the
    start's sector, the shaking too.
    """

    state: State
    energy: float
    residual: float

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        settings: Relax,
        adapt: Adapt | None = None,
        start: State | None = None,
        level: int = 0,
        fits: Fits | None = None,
        resumed: bool = False,
        seeded: bool = True,
    ) -> None:
        if settings.orbitals == "auto" and adapt is None:
            raise InputError('relax.orbitals = "auto" needs adapt.tolerance. Add it.')
        if level and settings.method != "auto":
            raise InputError('relax.states above 1 needs relax.method = "auto".')
        if settings.keep_symmetry and start is None:
            raise InputError(
                "relax.keep_symmetry needs a start whose symmetry it can keep. Give one, as in "
                'initial.orbitals = ["x*exp(-x**2/2)"], or leave the key out.'
            )
        self._sector, self._pattern = Sector.everything(hamiltonian.mesh), None
        if start is not None and (seeded or not resumed) and not (level or settings.fixed_orbitals):
            self._pattern = seeded_pattern(start)
        self._notes: tuple[str, ...] = ()
        self._hamiltonian, self._settings, self._adapt = hamiltonian, settings, adapt
        self._level, self._is_cramped, self._of_orbitals = level, False, 0.0
        particles, ranks = hamiltonian.system.particles, hamiltonian.mesh.world.size
        self._pruning = Pruning(settings, adapt, particles, ranks, fits)
        self._most_iterations = settings.max_iterations or _MOST_ITERATIONS[settings.method]
        self._horizon = None if adapt is None else adapt.horizon
        self._tolerance_met, self._rounding_floor = True, 0.0
        self.iterations, self.finished = 0, False
        self._work = self._relax(start, resumed, seeded and start is not None)
        next(self._work)

    def step(self) -> None:
        self.finished = next(self._work, True) is True

    def outcome(self) -> Relaxed:
        state = self.state
        horizon = chosen_horizon(self._hamiltonian, state, self._horizon)
        empty = inf if self._settings.fixed_orbitals else None
        monitor = Monitor(Equations(self._hamiltonian, horizon, empty), state, 0.0)
        settings = self._settings
        notes = self._notes + lost_pattern(self._pattern, state, settings.keep_symmetry)
        if settings.keep_symmetry and not settings.fixed_orbitals:
            notes += forced_symmetry(self._hamiltonian, self._sector, state, settings.accuracy)
        return Relaxed(
            state,
            self.energy,
            self.residual,
            self.iterations,
            self.residual <= max(self._settings.accuracy, self._rounding_floor),
            monitor.rate,
            monitor.resolved_rate,
            horizon,
            self._tolerance_met,
            monitor.edge_rate,
            self._pruning.budget.refusal if self._is_cramped or not self._tolerance_met else "",
            self._rounding_floor,
            notes,
        )

    def _relax(self, start: State | None, resumed: bool, seeded: bool) -> Iterator[None]:
        """Pauses after every iteration."""
        hamiltonian, settings = self._hamiltonian, self._settings
        count = start.orbital_count if start else 1
        if isinstance(settings.orbitals, int):
            count = settings.orbitals
        elif settings.orbitals == "auto" and self._level:
            count = max(count, 2)
        if settings.keep_symmetry:
            assert start is not None
            work = self._relax_in_sector(start, count, resumed)
            del start
            yield from work
            return
        if settings.fixed_orbitals and start is None:
            start = initial_state(hamiltonian, Initial().replace(orbitals=count))
        is_condensate = start is None or (start.orbital_count == 1 and not settings.fixed_orbitals)
        seeks_vortices = not seeded and not self._level and hamiltonian.system.rotation != 0
        if start is None or (is_condensate and (count > 1 or seeks_vortices)):
            # Mean field first. It also finds the energy scale that the solver is tuned to.
            with as_guesses():
                start = start or initial_state(hamiltonian, Initial())
            yield from self._minimise(start, Target(), _ROUGH, shake=not resumed)
            # A checkpoint much better than rough was taken after the vortices had been chosen.
            if seeks_vortices and not (resumed and self.residual < _ROUGH / 10):
                yield from self._try_vortices()
                resumed = False
            start = condensate_with_spares(hamiltonian, self.state, count)
            resumed = resumed and count == 1
        if self._level and not (resumed or settings.fixed_orbitals):
            # An orbital that the state below leaves empty is arbitrary, and might stay so.
            start = with_orbital_count(hamiltonian, start, occupied_orbitals(start))[0]
        start = with_orbital_count(hamiltonian, start, count)[0]
        work = self._converge(start, shake=not resumed)
        del start
        yield from work
        if settings.orbitals == "auto":
            yield from self._grow()

    def _relax_in_sector(self, start: State, count: int, resumed: bool) -> Iterator[None]:
        """Empty orbitals are no part of the state, and could lead out of its symmetry."""
        hamiltonian, settings = self._hamiltonian, self._settings
        kept = count if settings.fixed_orbitals else min(count, occupied_orbitals(start))
        start = with_orbital_count(hamiltonian, start, kept)[0]
        self._sector, start, winding = sector_of(hamiltonian, start)
        if winding is not None and not settings.fixed_orbitals:
            # A checkpoint that is off its winding was taken while it settled on the grid.
            is_complete = kept == count and settings.orbitals != "auto"
            if resumed and is_complete and winding.distance(start) > 1e-9:
                self.state = start
                yield from self._settle_on_grid(winding)
                return
            self._sector, start = winding, winding.symmetrised(start)
        if kept == 1 < count:
            yield from self._minimise(start, Target(), _ROUGH, shake=not resumed)
            start = self.state
        self._sector, start = with_spares(self._sector, start, count)
        work = self._converge(start, shake=not resumed or kept < count)
        del start
        yield from work
        if settings.orbitals == "auto":
            yield from self._grow_in_sector()
        if self._sector.winding is not None:
            yield from self._settle_on_grid(self._sector)

    def _settle_on_grid(self, winding: Sector) -> Iterator[None]:
        """A grid is not quite round, so a vortex is stationary only a little off its winding.

        If it decays from there, the state with the exact winding is the best that can be had.
        """
        self._sector, start, _ = sector_of(self._hamiltonian, self.state)
        exact = winding.symmetrised(start).copy()
        pull = residual_outside(self._hamiltonian, winding, exact)
        furthest = inf if pull > _NOT_ROUND else max(_DECAYING, 10 * pull)
        for _ in self._converge(start, shake=False):
            if winding.distance(self.state) > furthest:
                break
            yield
        else:
            return
        self._sector = winding
        yield from self._converge(exact, shake=False)

    def _grow_in_sector(self) -> Iterator[None]:
        assert self._adapt is not None
        growth, before = self._growth(), inf
        while (rate := self._rate_for_orbitals(growth)) > self._adapt.tolerance:
            count = self.state.orbital_count + spares_at_once(self._sector)
            helps = self.state.mesh.world.bcast(rate < _WORTHWHILE_RATE * before)
            if not helps:
                self._notes += (
                    "More orbitals of the kept symmetry no longer lower the error rate. The rest "
                    "of it comes from collisions that lead out of them, which [evolve] can follow.",
                )
            fits = growth.has_room(self.state, count - self.state.orbital_count)
            if not (helps and fits and self.iterations < self._most_iterations):
                self._tolerance_met = False
                return
            self._sector, larger = with_spares(self._sector, self.state, count)
            yield from self._converge(larger, shake=True)
            before = rate

    def _try_vortices(self) -> Iterator[None]:
        """Leaves the lowest of the condensates with different numbers of vortices."""
        best, before = (self.energy, self.state), self.iterations
        for start in with_vortices(self._hamiltonian, self.state):
            yield from self._minimise(start, Target(), _ROUGH, shake=True)
            if start.mesh.world.bcast(self.energy < best[0]):
                best = (self.energy, self.state.copy())
        self.energy, self.state = best
        if self._settings.max_iterations is None:
            self._most_iterations += self.iterations - before

    def _grow(self) -> Iterator[None]:
        """A large space is relaxed only roughly until its M is known."""
        assert self._adapt is not None
        growth, is_rough = self._growth(), False
        while True:
            rate, added = self._rate_for_orbitals(growth), None
            if rate > self._adapt.tolerance and self.iterations < self._most_iterations:
                if self.state.space.is_capped and self._pruning.follows_state:
                    self.state = sorted_in_groups(self.state)
                added = growth.search(self.state, 0.0)
            if added is None and not is_rough:
                return
            start = self.state if added is None else growth.extended(self.state, added)
            is_rough = added is not None and start.space.is_capped and self._pruning.turns_orbitals
            shake = added is not None and not (is_rough and start.space.size > _WORTH_SHAKING)
            work = self._converge(start, shake, _BETWEEN_GROWTH if is_rough else None)
            del start
            yield from work

    def _growth(self) -> Growth:
        assert self._adapt is not None
        self._horizon = chosen_horizon(self._hamiltonian, self.state, self._horizon)
        return Growth(Equations(self._hamiltonian, self._horizon), self._adapt, self._pruning)

    def _rate_for_orbitals(self, growth: Growth) -> float:
        assert self._adapt is not None
        monitor = Monitor(growth.equations, self.state, 0.0)
        self._tolerance_met = monitor.resolved_rate <= self._adapt.tolerance
        self._of_orbitals = monitor.of_orbitals
        return monitor.rate_for_orbitals

    def _converge(self, start: State, shake: bool, rough: float | None = None) -> Iterator[None]:
        accuracy = max(self._settings.accuracy, rough or 0.0)
        if self._level:
            # Orbitals that suit all the states up to this one settle which state it is.
            yield from self._minimise(start, Target(self._level, averaged=True), accuracy, shake)
            start, shake = self.state, False
        work = self._minimise(start, Target(self._level), accuracy, shake)
        del start
        yield from work

    def _minimise(
        self, start: State, target: Target, accuracy: float, shake: bool
    ) -> Iterator[None]:
        solver = self._solver(start, target, accuracy, shake)
        del start
        best, improved, self._rounding_floor, size = (inf, inf), self.iterations, 0.0, 0
        while True:
            self.state, self.energy, self.residual = solver.state, solver.energy, solver.residual
            if not isfinite(self.energy + self.residual):
                raise RunError("The relaxation is no longer finite. Check the trap and W.")
            if self.state.space.size > size:  # A larger space begins anew.
                best, size = (inf, inf), self.state.space.size
            if self.residual < 0.9 * best[0] or self.energy < best[1] - 1e-13 * abs(self.energy):
                best, improved = (min(self.residual, best[0]), self.energy), self.iterations
            yield
            patience = _PATIENCE if self._settings.method == "auto" else inf
            given_up = self.iterations >= min(self._most_iterations, improved + patience)
            is_stuck = self.iterations >= improved + _PATIENCE_AT_FLOOR
            at_floor = is_stuck and accuracy < self.residual <= solver.rounding
            at_floor |= isinstance(solver, QuasiNewton) and solver.is_held_by_edge
            world = self.state.mesh.world
            if world.bcast(bool(self.residual <= accuracy or at_floor or given_up)):
                self._rounding_floor = world.bcast(self.residual if at_floor else 0.0)
                self._is_cramped = isinstance(solver, QuasiNewton) and solver.is_cramped
                return
            solver.step()
            self.iterations += 1

    def _solver(self, start: State, target: Target, accuracy: float, shake: bool) -> Minimiser:
        hamiltonian, settings = self._hamiltonian, self._settings
        scale = 0.5 / time_scale(hamiltonian, start)
        if shake and not settings.fixed_orbitals:
            start = self._sector.symmetrised(shaken(hamiltonian, start, scale))
        if settings.method != "auto":
            from pmcl.solvers.relaxation.descent.minimiser import Descent

            start = with_caps(start, caps_for(start.particles, start.orbital_count))[0]
            polar = settings.method == "polar-descent"
            return Descent(
                hamiltonian, start, polar, settings.step_size, settings.fixed_orbitals, self._sector
            )
        ceiling = self._edge_ceiling(start, scale, accuracy)
        start = self._in_first_space(start, target, 0.01 * ceiling / scale)
        noise = NOISE if shake else 0.0
        horizon = 0.0
        if self._pruning.shares_tolerance and not settings.fixed_orbitals:
            horizon = chosen_horizon(hamiltonian, start, self._horizon)
        return QuasiNewton(
            Equations(hamiltonian, horizon, caps_resolve=horizon > 0),
            start,
            target,
            scale,
            accuracy,
            settings.fixed_orbitals,
            noise,
            self._sector,
            self._pruning,
            ceiling,
        )

    def _edge_ceiling(self, start: State, scale: float, accuracy: float) -> float:
        """By default the edge is part of the residual. In a vast space that could not be afforded,
        and only the energy must not feel it, which it does in second order.
        """
        if self._pruning.ceiling is not None:
            beside = TOLERANCE_SHARE * self._of_orbitals * self._pruning.shares_tolerance
            return max(self._pruning.ceiling, beside)
        if dimension(start.particles, start.orbital_count) > _VAST:
            return scale * (accuracy * min(start.particles, _MOST_COUNTED)) ** 0.5
        return 0.1 * accuracy * scale * start.particles**0.5

    def _in_first_space(self, start: State, target: Target, negligible: float) -> State:
        settings, pruning, count = self._settings, self._pruning, start.orbital_count
        # Caps could hide a ground state that lies in a later orbital.
        could_hide = settings.fixed_orbitals and not pruning.turns_orbitals
        if not (could_hide or settings.keep_symmetry) and (
            not start.space.depth or not pruning.turns_orbitals
        ):
            could_hide = not first_orbital_is_lowest(self._hamiltonian, start)
        if could_hide and pruning.follows_state and pruning.budget.allows_whole(count):
            return with_caps(start, caps_for(start.particles, count))[0]
        # Orbital k lies about k quanta up, and no state up to the target has more than its level.
        room = tuple(2 + target.level // place + 2 * (place == 1) for place in range(1, count))
        return pruning.start(start, negligible, room)[0]
