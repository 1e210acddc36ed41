"""Adaptive M against exact dynamics: growth, shrinking, symmetry, limits and the bound."""

import numpy as np
import pytest

from pmcl.parallel.comm import alone
from pmcl.settings import Adapt, Evolve
from pmcl.solvers.evolution.loop import Evolution
from support import first_quantised as exact
from support.driving import advance, build, compare_with_exact, dense, evolve, prepare
from support.random_problems import random_problem

GAUSSIAN = {"points": 20, "extent": 4.5, "trap": "x**2/2", "pair": "0.4*exp(-2*r**2)"}


def rates_of_every_step(evolution, until):
    rates = []
    while evolution.time < until:
        evolution.step(until)
        rates.append(evolution.reading.resolved_error_rate)
    return np.array(rates)


@pytest.mark.parametrize(
    ("tolerance", "orbitals", "bound", "error"),
    [(None, 1, 0.44, 0.13), (0.1, 3, 0.154, 0.029), (0.05, 5, 0.074, 0.008)],
)
def test_growth_from_one_orbital_matches_a_dense_program(tolerance, orbitals, bound, error):
    hamiltonian = build(**GAUSSIAN | {"points": 26}, particles=3)
    adapt = tolerance and Adapt(tolerance=tolerance)
    (row,) = compare_with_exact(hamiltonian, prepare(hamiltonian), [2.0], adapt, accuracy=1e-6)
    assert row.error <= row.bound <= (tolerance or np.inf) * 2.0
    assert row.orbitals == orbitals
    assert (row.bound, row.error) == pytest.approx((bound, error), rel=0.05)


def test_contact_needs_the_same_orbitals_on_a_finer_grid():
    counts = []
    for points in (32, 96):
        hamiltonian = build(points, 6, particles=2, trap="x**2/2", contact=0.5)
        start = prepare(hamiltonian)
        psi = dense(hamiltonian).propagate(exact.wave_function(start), 0.0, 0.5)
        mean_field, adaptive = (
            evolve(hamiltonian, start, 0.5, adapt, accuracy=1e-5).state
            for adapt in (None, Adapt(tolerance=0.06))
        )
        errors = [exact.distance(exact.wave_function(end), psi) for end in (mean_field, adaptive)]
        assert errors[1] < errors[0] / 2
        counts.append(adaptive.orbital_count)
    assert abs(counts[0] - counts[1]) <= 1


@pytest.mark.parametrize("interaction", [{"contact": 0.5}, {"pair": "-0.5*exp(-r**2)"}])
def test_a_ring_stays_uniform_while_it_grows(interaction):
    hamiltonian = build(24, 3, "periodic", particles=3, **interaction)
    adapt = Adapt(tolerance=0.06)
    state = evolve(hamiltonian, prepare(hamiltonian), 1.0, adapt, accuracy=1e-6).state
    assert state.orbital_count in (5, 7)
    assert state.density() == pytest.approx(0.5, abs=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("decomposition", ["cut", "replicate"])
def test_any_rank_count_gives_the_run_of_one_rank(comm, decomposition):
    ends = []
    for ranks, cut in ((alone(), "replicate"), (comm, decomposition)):
        hamiltonian = build(**GAUSSIAN, particles=3, comm=ranks, decomposition=cut)
        evolution = evolve(hamiltonian, prepare(hamiltonian), 0.3, Adapt(tolerance=0.06))
        orbitals = exact.whole_orbitals(evolution.state)
        ends.append((exact.wave_function(evolution.state), orbitals.T @ orbitals.conj()))
    (serial, serial_span), (parallel, parallel_span) = ends
    assert np.trace(serial_span).real > 2.5
    assert exact.distance(serial, parallel) < 1e-8
    assert parallel_span == pytest.approx(serial_span, abs=1e-6)


def test_the_tolerance_holds_at_every_step_across_a_sudden_switch():
    hamiltonian = build(**GAUSSIAN | {"pair": "(t > 0.37)*0.4*exp(-2*r**2)"}, particles=2)
    start, adapt = prepare(hamiltonian), Adapt(tolerance=0.03)
    evolution = Evolution(hamiltonian, start, Evolve(until=1.0, accuracy=1e-6), adapt)
    assert rates_of_every_step(evolution, 1.0).max() <= 0.03
    assert evolution.take_changes()[0].time == pytest.approx(0.37, abs=1e-3)
    model, psi = dense(hamiltonian), exact.wave_function(start)
    psi = model.propagate(model.propagate(psi, 0.0, 0.37), 0.37, 1.0)
    error = exact.distance(exact.wave_function(evolution.state), psi)
    assert error <= evolution.progress.error_bound <= 0.03 * (1 - 0.37)


def test_a_kick_between_two_output_times_is_seen():
    hamiltonian = build(20, 4.5, particles=2, trap="x**2/2 + 10*x*(t > 3)*(t < 3.05)")
    start = prepare(hamiltonian)
    reading = evolve(hamiltonian, start, 6.0, every=6.0).reading
    # A force F for a time d gives an oscillator the energy 2 F² sin²(d/2).
    assert reading.energy == pytest.approx(1 + 2 * 200 * np.sin(0.025) ** 2, abs=1e-5)


@pytest.mark.mpi
def test_shrinking_is_charged_to_the_bound():
    hamiltonian = build(**GAUSSIAN | {"pair": "(t < 0.02)*0.4*exp(-2*r**2)"}, particles=2)
    start = prepare(hamiltonian)
    evolution = evolve(hamiltonian, start, 3.0, Adapt(tolerance=0.03), accuracy=1e-6)
    grown, *drops = evolution.take_changes()
    assert drops and all(drop.after < drop.before <= grown.after for drop in drops)
    model, psi = dense(hamiltonian), exact.wave_function(start)
    psi = model.propagate(model.propagate(psi, 0.0, 0.02), 0.02, 3.0)
    error = exact.distance(exact.wave_function(evolution.state), psi)
    # The error rate alone adds up to less than the error, so the charge is needed.
    charged = sum(drop.distance for drop in drops)
    assert evolution.progress.error_bound - charged < error <= evolution.progress.error_bound


def test_m_does_not_follow_a_fast_drive_up_and_down():
    hamiltonian = build(**GAUSSIAN | {"pair": "0.2*sin(3*t)**2*exp(-2*r**2)"}, particles=2)
    evolution = evolve(
        hamiltonian, prepare(hamiltonian), 12.0, Adapt(tolerance=0.03), accuracy=1e-4
    )
    drops = [change for change in evolution.take_changes() if change.after < change.before]
    assert len(drops) <= 4, "the interaction vanishes 11 times"


@pytest.mark.parametrize("limit", ["max_orbitals", "memory"])
def test_a_run_goes_on_at_its_limit_and_says_since_when(limit):
    hamiltonian = build(**GAUSSIAN | {"pair": "0.6*t*exp(-2*r**2)"}, particles=2)
    adapt = Adapt(tolerance=0.04, max_orbitals=2 if limit == "max_orbitals" else 9)
    settings, start = Evolve(until=1.0, accuracy=1e-6), prepare(hamiltonian)

    def begin():
        return Evolution(hamiltonian, start, settings, adapt, fits=lambda caps: len(caps) < 2)

    evolution = begin()
    rates, missed = rates_of_every_step(evolution, 1.0), evolution.progress.shortfall
    assert evolution.state.orbital_count == 2
    assert missed.worst_rate == rates.max() > 0.04
    assert missed.missed_for_memory == (limit == "memory")
    then = advance(begin(), missed.missed_since).state
    assert dense(hamiltonian).error_rate(then, missed.missed_since) == pytest.approx(0.04, 0.02)


# Seeds 9, 10 and 23 hold an orbital at the edge of emptiness, where round-off can stall the steps.
@pytest.mark.parametrize("seed", [1, 3, 4, 5, 6, 8, 9, 10, 23])
def test_the_true_error_never_exceeds_the_bound(seed):
    """tools/validation/bound.py runs 500 seeds."""
    problem = random_problem(seed)
    for row in problem.comparisons():
        assert row.error <= row.bound + problem.accuracy * row.time
