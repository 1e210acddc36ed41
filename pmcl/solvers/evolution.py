"""Time evolution, one accepted step at a time, with the error monitored and M adapted."""

from dataclasses import replace
from math import inf, isfinite

import numpy as np

from pmcl.errors import InputError, RunError
from pmcl.method.hamiltonian import Hamiltonian
from pmcl.method.horizon import chosen_horizon, time_scale
from pmcl.method.state import State
from pmcl.model.settings import Adapt, Evolve
from pmcl.solvers import footprint, pruning
from pmcl.solvers.adaptation import Adaptation, Fits, OrbitalChange
from pmcl.solvers.bound import Increment, bound_increment, extend_bound, restart_quadrature
from pmcl.solvers.monitor import Monitor, Reading
from pmcl.solvers.progress import Progress
from pmcl.solvers.short_steps import cause_and_remedy
from pmcl.solvers.step_size import StepSize, state_accuracy, usable_accuracy
from pmcl.solvers.stepper import Attempt, Stepper
from pmcl.solvers.turning_points import TurningPoints
from pmcl.space.stiff_part import StiffPart

# Pruning may use this part of the accuracy.
_PRUNING_SHARE = 0.3
# A trap that moves is diagonalised anew after this many steps.
_STIFF_PART_STEPS = 32
# A step is halved, rather than M raised, if it began under this part of the tolerance.
_FAR_FROM_TOLERANCE = 0.7


class Evolution:
    """`state` is at `time`, and lives in the workspace: the next step overwrites it.

    `progress` resumes an earlier evolution. `fits(M)` says whether M orbitals fit in memory, and
    `memory` is in bytes per rank. Every method is collective.
    """

    state: State
    _monitor: Monitor
    _stepper: Stepper
    _vectors: float

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        state: State,
        settings: Evolve,
        adapt: Adapt | None = None,
        progress: Progress | None = None,
        fits: Fits | None = None,
        memory: int | None = None,
    ) -> None:
        if adapt is not None and settings.fixed_orbitals:
            raise InputError("evolve.fixed_orbitals and [adapt] exclude each other. Remove one.")
        self._hamiltonian, self._settings, self._memory = hamiltonian, settings, memory
        self._changes: list[OrbitalChange] = []
        self._reserve = pruning.Reserve(memory)
        norm = state.space.norm(state.coefficients)
        if not (isfinite(norm) and norm > 0):
            raise RunError(f"The state to evolve has the norm {norm}.")
        given_horizon = None if adapt is None else adapt.horizon
        self.progress = (
            replace(progress)
            if progress
            else Progress(
                horizon=chosen_horizon(hamiltonian, state, given_horizon),
                time_scale=time_scale(hamiltonian, state),
            )
        )
        if given_horizon is not None:
            self.progress.horizon = given_horizon
        self._accuracy = usable_accuracy(settings.accuracy, self.progress, state.mesh.world.is_root)
        self._state_accuracy = state_accuracy(self._accuracy, state.particles)
        self._adaptation = Adaptation(hamiltonian, adapt, self.progress, fits) if adapt else None
        self._empty = self._adaptation.empty if self._adaptation else None
        if settings.fixed_orbitals:
            self._empty = inf
        self._turning_points = TurningPoints(
            hamiltonian, self.progress.time_scale, settings.until, settings.switching_times
        )
        self._stiff = None
        if not settings.fixed_orbitals:
            self._stiff = hamiltonian.one_body.stiff_part_with_walls(self.progress.stiff_part_time)
        self._take_up(state if progress and settings.prune else self._trimmed(state))
        if self._adaptation and not progress:
            self._grow(self._monitor.resolved_rate, 0.0)
            self._adaptation.record(0.0, 0.0, self._monitor.resolved_rate)

    @property
    def time(self) -> float:
        return self.progress.time

    @property
    def reading(self) -> Reading:
        return self._monitor.reading(self.progress.norm)

    @property
    def stiff_part(self) -> StiffPart | None:
        """What the steps exponentiate. None with fixed orbitals."""
        return self._stiff

    @property
    def warnings(self) -> dict[str, str]:
        """By kind, on the root: pulses that cannot be known, and steps that crawl."""
        crawl = self._step_size.warning
        return self._turning_points.warnings | ({"short_steps": crawl} if crawl else {})

    def take_changes(self) -> list[OrbitalChange]:
        """The changes of M since the last call."""
        changes, self._changes = self._changes, []
        return changes

    def step(self, until: float) -> None:
        """Takes one accepted step, which ends at `until` or before."""
        while self.time < until:
            planned = self._step_size.end_of_next(until)
            end = self._turning_points.next_before(self.time, planned)
            if self._turning_points.is_gap(self.time, end) and (end < planned or end == until):
                self._pass_jump(end)
                break
            if self._try_step(end):
                break
        self._step_size.watch_pace(self._explain)

    def _explain(self, step: float) -> str:
        return cause_and_remedy(self._hamiltonian, self.state, self._settings, self.progress, step)

    def _try_step(self, end: float) -> bool:
        length, space = end - self.time, self.state.space
        attempt, excess, coupling = self._attempt(length)
        if attempt is None:
            self._step_size.reject(excess, length, self._explain)
            return False
        new = self._stepper.result(attempt)
        edge, margin = pruning.edge_norms(space, new.coefficients) if coupling else (0.0, 0.0)
        allowed_leak = _PRUNING_SHARE * self._state_accuracy
        if coupling * edge > allowed_leak:
            del new
            self._deepen()
            self._step_size.retry_with(length)
            return False
        monitor = self._monitor_of(new, end)
        if self._adaptation and self._adaptation.should_grow(new, monitor.resolved_rate):
            at_start = self._adaptation.growth.rate(self.state, end)
            if at_start < _FAR_FROM_TOLERANCE * self._adaptation.tolerance:
                self._step_size.retry_with(length / 2)
                return False
            if self._grow(monitor.resolved_rate, end):
                return False
        increment = bound_increment(
            self.progress, length, self._monitor.rate, monitor.rate, new.particles
        )
        if length > 2 * increment.longest_step:
            self._step_size.retry_with(max(increment.longest_step, length / 4))
            return False
        self._accept(new, monitor, end, excess, increment)
        self.progress.norm *= attempt.norm
        del new
        if coupling * margin > allowed_leak:
            self._deepen()
        self._shrink()
        return True

    def _pass_jump(self, end: float) -> None:
        """The state goes on as it is, under the H of the other side."""
        self.progress.time = end
        restart_quadrature(self.progress)
        self._monitor = self._monitor_of(self.state, end)
        self.state = self._stepper.hold(self.state, end, self._stiff)
        if self._adaptation:
            self._grow(self._monitor.resolved_rate, end)
            self._adaptation.record(0.0, 0.0, self._monitor.resolved_rate)

    def _attempt(self, length: float) -> tuple[Attempt | None, float, float]:
        """The attempt unless it failed, its error over the allowed one, and the edge's coupling."""
        with np.errstate(all="ignore"):
            attempt = self._stepper.attempt(length)
        if not isfinite(attempt.error + attempt.norm):
            return None, inf, 0.0
        coupling = pruning.coupling_past_edge(self.state.space, attempt.operator)
        # Stepping noise in the last shells would pass for a spreading state, and deepen it.
        at_edge = coupling * attempt.edge_error / (0.05 * _PRUNING_SHARE * self._state_accuracy)
        excess = max(self._step_size.excess(attempt.error, attempt.noise, length), at_edge)
        return attempt if excess <= 1 else None, excess, coupling

    def _accept(
        self, new: State, monitor: Monitor, end: float, excess: float, increment: Increment
    ) -> None:
        progress, before, length = self.progress, self._monitor, end - self.time
        extend_bound(progress, increment, before.rate)
        self._step_size.accept(excess, length, increment.longest_step)
        progress.time = end
        progress.steps += 1
        if self._adaptation:
            self._adaptation.record(length, before.resolved_rate, monitor.resolved_rate)
        one_body = self._hamiltonian.one_body
        if self._stiff and one_body.depends_on_time and progress.steps % _STIFF_PART_STEPS == 0:
            self._stiff, progress.stiff_part_time = one_body.stiff_part_with_walls(end), end
        self.state, self._monitor = self._stepper.hold(new, end, self._stiff), monitor

    def _grow(self, rate: float, t: float) -> bool:
        """Adds orbitals for H(t) to the present state, if the rate calls for it and any fit."""
        assert self._adaptation is not None
        if not self._adaptation.should_grow(self.state, rate):
            return False
        added = self._adaptation.first_addition(self.state, t, rate)
        if added is None:
            return False
        state = self._put_down()
        self._reserve.release()
        self._change_to(self._adaptation.grown(state, t, added), state.orbital_count, 0.0)
        # An empty orbital fills and turns at once, and ε falls as steeply.
        self._step_size.retry_with(1e-3 * self.progress.time_scale)
        return True

    def _shrink(self) -> None:
        adaptation = self._adaptation
        count = adaptation.droppable(self.state) if adaptation else 0
        if adaptation and count:
            state = self._put_down()
            self._reserve.release()
            if result := adaptation.shrunk(state, count):
                self._change_to(result[0], state.orbital_count, result[1])
            else:
                self._take_up(state)

    def _deepen(self) -> None:
        state = self._put_down()
        depth = pruning.deeper(state.space)
        self._reserve.fit_to(state.space, depth, self._vectors)
        self._take_up(pruning.with_depth(state, depth))

    def _change_to(self, state: State, before: int, distance: float) -> None:
        self._changes.append(OrbitalChange(self.time, before, state.orbital_count, distance))
        restart_quadrature(self.progress)
        self._take_up(self._trimmed(state))

    def _trimmed(self, state: State) -> State:
        if self._settings.prune:
            return pruning.pruned(state, 1e-3 * self._state_accuracy * self.progress.time_scale)
        return pruning.with_depth(state, state.particles)

    def _put_down(self) -> State:
        """Frees the workspace, so that a state of another size has room."""
        state = self.state = self.state.copy()
        del self._stepper
        return state

    def _take_up(self, state: State) -> None:
        hamiltonian, settings = self._hamiltonian, self._settings
        ranks, count = state.space.comm.size, state.orbital_count
        tableau = footprint.chosen_tableau(
            hamiltonian.system, state.mesh.grid, settings, count, ranks, self._memory
        )
        self._vectors = footprint.evolution_vectors(tableau)
        self._step_size = StepSize(
            self.progress, self._accuracy, tableau.error_order, settings.until
        )
        self._reserve.fit_to(state.space, state.space.depth, self._vectors)
        self._monitor = self._monitor_of(state, self.time)
        self._stepper = Stepper(
            hamiltonian, tableau, settings.inner_rotation, self._empty, self._accuracy
        )
        self.state = self._stepper.hold(state, self.time, self._stiff)

    def _monitor_of(self, state: State, t: float) -> Monitor:
        return Monitor(self._hamiltonian, t, self.progress.horizon, self._empty, state)
