"""Time evolution, one accepted step at a time, with the error monitored and the space adapted."""

from dataclasses import dataclass, replace
from math import inf, isfinite

import numpy as np

from pmcl.basis.modes.stiff_part import StiffPart
from pmcl.errors import InputError, RunError
from pmcl.method.hamiltonian import Hamiltonian
from pmcl.method.horizon import chosen_horizon, time_scale
from pmcl.method.state import State
from pmcl.model.settings import Adapt, Evolve
from pmcl.solvers import footprint
from pmcl.solvers.evolution.bound import (
    Increment,
    bound_increment,
    extend_bound,
    restart_quadrature,
)
from pmcl.solvers.evolution.edge_control import EdgeControl
from pmcl.solvers.evolution.precision import precision_for
from pmcl.solvers.evolution.progress import Progress
from pmcl.solvers.growth.adaptation import Adaptation, Growth, OrbitalChange
from pmcl.solvers.growth.budget import Fits
from pmcl.solvers.growth.pruning import Pruning, sorted_in_groups, with_caps
from pmcl.solvers.monitor import Equations, Monitor, Reading
from pmcl.solvers.stepping.short_steps import cause_and_remedy
from pmcl.solvers.stepping.step_size import StepSize, state_accuracy
from pmcl.solvers.stepping.stepper import Attempt, Stepper
from pmcl.solvers.stepping.turning_points import TurningPoints
from pmcl.spaces.bosons.index import Caps

# A trap that moves is diagonalised anew after this many steps.
_STIFF_PART_STEPS = 32
# A step is halved, rather than M raised, if it began under this part of the tolerance.
_FAR_FROM_TOLERANCE = 0.7
# The most steps between two looks at the error rate.
_LONGEST_STRIDE = 24


@dataclass(frozen=True)
class Stride:
    """Where some steps have led, their norms and errors together, and how the last one went."""

    state: State
    end: float
    steps: int
    norm: float
    error: float
    last_length: float
    excess: float


class Evolution:
    """`state` is at `time`, and lives in the workspace: the next step overwrites it.

    `progress` resumes an earlier evolution. `fits(caps)` says whether a space fits in memory, and
    `memory` is in bytes per rank. `warnings` are by kind. Every method is collective.
    """

    state: State
    _monitor: Monitor
    _stepper: Stepper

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
        self._warnings: dict[str, str] = {}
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
        self._adapt = adapt
        self._pruning = Pruning(settings, adapt, state.particles, state.space.comm.size, fits)
        self._edge = EdgeControl(self._pruning, self.progress)
        self._tune_to(state)
        self._adaptation = None
        if adapt:
            growth = Growth(self._equations, adapt, self._pruning)
            self._adaptation = Adaptation(growth, adapt, self.progress)
        self._turning_points = TurningPoints(
            hamiltonian, self.progress.time_scale, settings.until, settings.switching_times
        )
        self._stiff = None
        if not settings.fixed_orbitals:
            self._stiff = hamiltonian.one_body.stiff_part_with_walls(self.progress.stiff_part_time)
        if not (progress and self._pruning.follows_state and self._pruning.holds(state)):
            state = self._in_first_space(state)
        self._take_up(state)
        if not progress:
            self._make_room()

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
        """By kind, on the root: pulses that cannot be known, steps that crawl, a cut state."""
        return self._turning_points.warnings | self._warnings

    def take_changes(self) -> list[OrbitalChange]:
        """The changes of M since the last call."""
        changes, self._changes = self._changes, []
        return changes

    def step(self, until: float) -> None:
        """Goes on to the next state whose error is monitored, at `until` or before.

        That is one step, or in a large space under a tolerance a stride of several.
        """
        while self.time < until:
            planned = self._step_size.end_of_next(until, self.progress.next_stride)
            end = self._turning_points.next_before(self.time, planned)
            if self._turning_points.is_gap(self.time, end) and (end < planned or end == until):
                self._pass_jump(end)
                break
            if self._try_stride(end):
                break

    def _explain(self, step: float) -> str:
        return cause_and_remedy(self._hamiltonian, self.state, self._settings, self.progress, step)

    def _in_first_space(self, state: State) -> State:
        state, distance = self._pruning.start(state, 0.0)
        self._charge(distance)
        if distance > self._precision.edge_ceiling * self.progress.time_scale:
            self._warnings["cut_state"] = (
                f"Cutting the state at t = {self.time:g} to {state.space.size:,} configurations "
                f"moved it by {distance:.3g}. The error bound includes that."
            )
        return state

    def _try_stride(self, end: float) -> bool:
        """A stride that needs a larger space, or a finer look at the rate, is taken again."""
        progress = self.progress
        start = self.state.copy() if progress.next_stride > progress.next_step else None
        stride = self._steps_to(end, is_one_step=start is None)
        if stride is None:
            return False
        end, length = stride.end, stride.end - self.time
        monitor = self._monitor_of(stride.state, end)
        caps = self._edge.needed(stride.state, monitor)
        adaptation = self._adaptation
        grows = adaptation and adaptation.should_grow(stride.state, monitor.rate_for_orbitals)
        increment = bound_increment(
            progress, length, self._monitor.rate, monitor.rate, stride.state.particles
        )
        is_too_long = length > 2 * increment.longest_step
        if start is not None and (caps or grows or is_too_long):
            stride = replace(stride, state=stride.state.copy())
            self.state = self._stepper.hold(start, self.time, self._stiff)
        if caps:
            self._change_caps(caps)
            return self._again(stride, length)
        if adaptation and grows:
            at_start = adaptation.growth.rate(self.state, end)
            if at_start < _FAR_FROM_TOLERANCE * min(adaptation.tolerance, monitor.of_orbitals):
                return self._again(stride, length / 2)
            if self._grow(monitor, end):
                return self._again(stride, progress.next_step)
        if is_too_long:
            return self._again(stride, max(increment.longest_step, length / 4))
        self._accept(stride, monitor, increment)
        del stride, start
        if self._edge.soon_needed(self.state, monitor):
            self._widen()
        elif self._edge.is_time_to_cut(self.state, monitor):
            self._narrow()
        self._shrink()
        return True

    def _steps_to(self, end: float, is_one_step: bool) -> Stride | None:
        """Stops short if the steps shrink, and gives None if the first one fails.

        The time is left as it was, but not the workspace.
        """
        progress, began = self.progress, self.time
        count, norm, error = 0, 1.0, 0.0
        while True:
            stop = end if is_one_step else self._step_size.end_of_next(end)
            length = stop - progress.time
            attempt, excess = self._attempt(length)
            if attempt is None:
                self._step_size.reject(excess, length, self._explain)
                if not count:
                    return None
                continue
            new = self._stepper.result(attempt)
            count, norm, error = count + 1, norm * attempt.norm, error + attempt.error
            if stop == end or count == 2 * _LONGEST_STRIDE:
                progress.time = began
                return Stride(new, stop, count, norm, error, length, excess)
            self._step_size.accept(excess, length, inf)
            progress.time, self.state = stop, self._stepper.hold(new, stop, self._stiff)
            self._count_step()

    def _count_step(self) -> None:
        self.progress.steps += 1
        terms = self._hamiltonian.one_body, self._hamiltonian.interaction
        self._step_size.watch_pace(self._explain, any(term.depends_on_time for term in terms))
        if self._step_size.warning:
            self._warnings["short_steps"] = self._step_size.warning

    def _again(self, stride: Stride, length: float) -> bool:
        progress = self.progress
        progress.steps -= stride.steps - 1
        progress.rejected_steps += stride.steps - 1
        progress.next_stride = length if stride.steps > 1 else 0.0
        self._step_size.retry_with(min(length, progress.next_step) if stride.steps > 1 else length)
        return False

    def _pass_jump(self, end: float) -> None:
        """The state goes on as it is, under the H of the other side."""
        self.progress.time = end
        restart_quadrature(self.progress)
        self._monitor = self._monitor_of(self.state, end)
        self.state = self._stepper.hold(self.state, end, self._stiff)
        self._make_room()

    def _make_room(self) -> None:
        """Enlarges the space until the present state's rates are low enough."""
        self._hold_edge_rate()
        while self._grow(self._monitor, self.time):
            pass
        self._book_rates(0.0, self._monitor, self._monitor)

    def _attempt(self, length: float) -> tuple[Attempt | None, float]:
        """The attempt unless it failed, and its error over the allowed one."""
        with np.errstate(all="ignore"):
            attempt = self._stepper.attempt(length)
        if not isfinite(attempt.error + attempt.norm):
            return None, inf
        excess = self._step_size.excess(attempt.error, attempt.noise, length)
        excess = max(excess, self._edge.excess(attempt.edge_error, self._monitor))
        return attempt if excess <= 1 else None, excess

    def _accept(self, stride: Stride, monitor: Monitor, increment: Increment) -> None:
        progress, end, length = self.progress, stride.end, stride.end - self.time
        extend_bound(progress, increment, self._monitor.rate)
        self._step_size.accept(stride.excess, stride.last_length, increment.longest_step)
        if self._precision.is_loosened:
            self._charge(state_accuracy(stride.error, stride.state.particles))
            longest = min(increment.longest_step, progress.time_scale)
            wanted = max(2 * length, progress.next_stride)
            progress.next_stride = min(wanted, longest, _LONGEST_STRIDE * progress.next_step)
        else:
            progress.next_stride = 0.0
        progress.time = end
        progress.norm *= stride.norm
        self._book_rates(length, self._monitor, monitor)
        one_body = self._hamiltonian.one_body
        is_due = (progress.steps + 1) % _STIFF_PART_STEPS < stride.steps
        if self._stiff and one_body.depends_on_time and is_due:
            self._stiff, progress.stiff_part_time = one_body.stiff_part_with_walls(end), end
        self.state, self._monitor = self._stepper.hold(stride.state, end, self._stiff), monitor
        self._count_step()

    def _book_rates(self, length: float, before: Monitor, after: Monitor) -> None:
        self._edge.record(after)
        if self._adaptation:
            self._adaptation.record(length, before.resolved_rate, after)

    def _charge(self, distance: float) -> None:
        """For whatever moves the state beside its equations."""
        self.progress.error_bound += distance
        self.progress.allowance_spent += distance

    def _grow(self, monitor: Monitor, t: float) -> bool:
        """Adds orbitals for H(t) to the present state, if the rate calls for it and any fit."""
        adaptation, rate = self._adaptation, monitor.rate_for_orbitals
        if adaptation is None or not adaptation.should_grow(self.state, rate):
            return False
        added = adaptation.first_addition(self.state, t, rate)
        if added is None:
            return False
        state = self._put_down()
        self._change_to(adaptation.grown(state, t, added), state.orbital_count, 0.0)
        # An empty orbital fills and turns at once, and ε falls as steeply.
        self.progress.next_step, self.progress.next_stride = 1e-3 * self.progress.time_scale, 0.0
        return True

    def _shrink(self) -> None:
        adaptation = self._adaptation
        count = adaptation.droppable(self.state) if adaptation else 0
        if adaptation and count:
            state = self._put_down()
            if result := adaptation.shrunk(state, count):
                smaller, cut = self._pruning.start(result[0], 0.0)
                self._change_to(smaller, state.orbital_count, result[1] + cut)
            else:
                self._take_up(state)

    def _widen(self) -> None:
        state = sorted_in_groups(self.state)
        caps = self._edge.soon_needed(state, self._monitor_of(state, self.time))
        if caps is not None:
            self.state = state
            self._change_caps(caps)

    def _narrow(self) -> None:
        """Cuts off what the state has left, if the edge rate then stays well under its ceiling."""
        affordable = self._adaptation.affordable if self._adaptation else inf
        state = sorted_in_groups(self.state)
        if caps := self._edge.enough(state, self._monitor, affordable):
            self._put_down()
            smaller, distance = with_caps(state, caps)
            self._take_up(smaller)
            if distance <= affordable and self._edge.is_calm(self._monitor):
                self._charge(distance)
                restart_quadrature(self.progress)
            else:
                self._put_down()
                self._take_up(state)
                self._edge.postpone()

    def _hold_edge_rate(self) -> None:
        while caps := self._edge.needed(self.state, self._monitor):
            self._change_caps(caps)

    def _change_caps(self, caps: Caps) -> None:
        restart_quadrature(self.progress)
        self._take_up(with_caps(self._put_down(), caps)[0])

    def _change_to(self, state: State, before: int, distance: float) -> None:
        self._changes.append(OrbitalChange(self.time, before, state.orbital_count, distance))
        self._charge(distance)
        restart_quadrature(self.progress)
        self._take_up(state)
        self._hold_edge_rate()

    def _put_down(self) -> State:
        """Frees the workspace, so that a state of another size has room."""
        state = self.state = self.state.copy()
        del self._stepper
        state.space.forget_tables()
        return state

    def _tune_to(self, state: State) -> None:
        hamiltonian, progress = self._hamiltonian, self.progress
        self._precision = precision = precision_for(
            hamiltonian, state, self._settings, self._adapt, self._pruning, progress
        )
        self._edge.least_ceiling = precision.edge_ceiling
        self._equations = Equations(
            hamiltonian,
            progress.horizon,
            precision.empty,
            precision.rotation,
            caps_resolve=self._pruning.shares_tolerance,
        )

    def _take_up(self, state: State) -> None:
        hamiltonian, settings, space = self._hamiltonian, self._settings, state.space
        self._tune_to(state)
        if self._adaptation:
            self._adaptation.growth.equations = self._equations
        precision, progress = self._precision, self.progress
        progress.largest_space = max(progress.largest_space, space.size)
        if precision.is_loosened and settings.integrator == "auto":
            # The grid's fastest modes limit such steps, and the lower order has half the stages.
            settings = settings.replace(integrator="order-5")
        tableau = footprint.chosen_tableau(
            hamiltonian.system, state.mesh.grid, settings, space.caps, space.comm.size, self._memory
        )
        self._step_size = StepSize(
            progress, precision.accuracy, tableau.error_order, settings.until
        )
        self._monitor = self._monitor_of(state, self.time)
        self._stepper = Stepper(
            hamiltonian, tableau, precision.rotation, precision.empty, precision.accuracy
        )
        self.state = self._stepper.hold(state, self.time, self._stiff)

    def _monitor_of(self, state: State, t: float) -> Monitor:
        return Monitor(self._equations, state, t, self._edge.quiet_rate)
