"""Ground and excited states: where to start, which solver, when to stop, and which M."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import inf, isfinite
from typing import Protocol

from pmcl.errors import InputError, RunError
from pmcl.method.hamiltonian import Hamiltonian
from pmcl.method.horizon import chosen_horizon, time_scale
from pmcl.method.state import State
from pmcl.model.initial import Initial
from pmcl.model.settings import Adapt, Relax
from pmcl.solvers import footprint, pruning
from pmcl.solvers.adaptation import Fits, Growth
from pmcl.solvers.initial import initial_state, with_orbital_count
from pmcl.solvers.landscape import Target
from pmcl.solvers.monitor import Monitor
from pmcl.solvers.orbital_count import with_empty_orbitals
from pmcl.solvers.quasi_newton import QuasiNewton
from pmcl.solvers.starts import (
    NOISE,
    condensate_with_spares,
    first_orbital_is_lowest,
    shaken,
    with_vortices,
)

_MOST_ITERATIONS = {"auto": 3000, "descent": 20000, "polar-descent": 20000}
# The residual at which a state is good enough to start a larger M from.
_ROUGH = 3e-3
# A solver that has improved neither its residual nor its energy for this long has stalled.
_PATIENCE = 100
# One whose residual could be all rounding error, and has not fallen for this long, is at its floor.
_PATIENCE_AT_FLOOR = 10


class Minimiser(Protocol):
    energy: float
    residual: float
    rounding: float

    @property
    def state(self) -> State: ...

    def step(self) -> None: ...


@dataclass(frozen=True)
class Relaxed:
    """`rounding_floor` is the residual at which rounding errors stopped the solver short of the
    accuracy, or 0. Such a state counts as converged. `notes` are sentences for the user.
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
    rounding_floor: float = 0.0
    notes: tuple[str, ...] = ()


class Relaxation:
    """Call `step()` until `finished`. Every call is collective.

    A descent never leaves a symmetric saddle, so the start is shaken first. `resumed` says that
    `start` is a checkpoint of this same relaxation, which needs no shaking; `seeded` then says
    whether the user chose where it began.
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
        memory: int | None = None,
        resumed: bool = False,
        seeded: bool = True,
    ) -> None:
        if settings.orbitals == "auto" and adapt is None:
            raise InputError('relax.orbitals = "auto" needs adapt.tolerance. Add it.')
        if level and settings.method != "auto":
            raise InputError('relax.states above 1 needs relax.method = "auto".')
        self._hamiltonian, self._settings, self._adapt = hamiltonian, settings, adapt
        self._level, self._fits = level, fits
        self._reserve = pruning.Reserve(memory)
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
        monitor = Monitor(self._hamiltonian, 0.0, horizon, empty, state)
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
            self._rounding_floor,
        )

    def _relax(self, start: State | None, resumed: bool, seeded: bool) -> Iterator[None]:
        """Pauses after every iteration."""
        hamiltonian, settings = self._hamiltonian, self._settings
        count = start.orbital_count if start else 1
        if isinstance(settings.orbitals, int):
            count = settings.orbitals
        elif settings.orbitals == "auto" and self._level:
            count = max(count, 2)
        if settings.fixed_orbitals and start is None:
            start = initial_state(hamiltonian, Initial().replace(orbitals=count))
        is_condensate = start is None or (start.orbital_count == 1 and not settings.fixed_orbitals)
        seeks_vortices = not seeded and not self._level and hamiltonian.system.rotation != 0
        if start is None or (is_condensate and (count > 1 or seeks_vortices)):
            # Mean field first. It also finds the energy scale that the solver is tuned to.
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
            occupied = int((start.densities.occupations > 1e-12 * start.particles).sum())
            start = with_orbital_count(hamiltonian, start, start.mesh.world.bcast(occupied))[0]
        start = with_orbital_count(hamiltonian, start, count)[0]
        work = self._converge(start, shake=not resumed)
        del start
        yield from work
        if settings.orbitals == "auto":
            yield from self._grow()
        self._reserve.release()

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
        assert self._adapt is not None
        self._horizon = chosen_horizon(self._hamiltonian, self.state, self._horizon)
        growth = Growth(self._hamiltonian, self._adapt, self._horizon, self._fits)
        while growth.rate(self.state, 0.0) > self._adapt.tolerance:
            added = None
            if self.iterations < self._most_iterations:
                added = growth.search(self.state, 0.0)
            if added is None:
                self._tolerance_met = False
                return
            larger = with_empty_orbitals(self.state, added)
            yield from self._converge(larger, shake=True)

    def _converge(self, start: State, shake: bool) -> Iterator[None]:
        accuracy = self._settings.accuracy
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
        best, improved, self._rounding_floor = (inf, inf), self.iterations, 0.0
        while True:
            self.state, self.energy, self.residual = solver.state, solver.energy, solver.residual
            if not isfinite(self.energy + self.residual):
                raise RunError("The relaxation is no longer finite. Check the trap and W.")
            if self.residual < 0.9 * best[0] or self.energy < best[1] - 1e-13 * abs(self.energy):
                best, improved = (min(self.residual, best[0]), self.energy), self.iterations
            yield
            patience = _PATIENCE if self._settings.method == "auto" else inf
            given_up = self.iterations >= min(self._most_iterations, improved + patience)
            is_stuck = self.iterations >= improved + _PATIENCE_AT_FLOOR
            at_floor = is_stuck and accuracy < self.residual <= solver.rounding
            world = self.state.mesh.world
            if world.bcast(bool(self.residual <= accuracy or at_floor or given_up)):
                self._rounding_floor = world.bcast(self.residual if at_floor else 0.0)
                return
            solver.step()
            self.iterations += 1

    def _solver(self, start: State, target: Target, accuracy: float, shake: bool) -> Minimiser:
        hamiltonian, settings = self._hamiltonian, self._settings
        scale = 0.5 / time_scale(hamiltonian, start)
        if shake and not settings.fixed_orbitals:
            start = shaken(hamiltonian, start, scale)
        self._reserve.release()
        if settings.method != "auto":
            from pmcl.solvers.descent.minimiser import Descent

            start = pruning.with_depth(start, start.particles)
            polar = settings.method == "polar-descent"
            return Descent(hamiltonian, start, polar, settings.step_size, settings.fixed_orbitals)
        start = pruning.pruned(start, accuracy)
        depth = pruning.depth_to_keep(
            start.space, max(start.space.depth, target.level + 2 * pruning.MARGIN)
        )
        if settings.fixed_orbitals or not first_orbital_is_lowest(hamiltonian, start):
            depth = start.particles
        start = pruning.with_depth(start, depth)
        vectors = footprint.relaxation_vectors(settings, start.space.full_size, target.level + 1)
        make_room = partial(self._reserve.fit_to, vectors=vectors)
        make_room(start.space, depth)
        noise = NOISE if shake else 0.0
        return QuasiNewton(
            hamiltonian,
            start,
            target,
            scale,
            accuracy,
            settings.fixed_orbitals,
            noise,
            make_room,
        )
