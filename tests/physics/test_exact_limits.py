"""Cases in which M orbitals are exact, and choices on which the state must not depend."""

import math

import numpy as np
import pytest

from pmcl.solvers.initial import with_orbital_count
from support import first_quantised as exact
from support.driving import build, compare_with_exact, dense, evolve, prepare, random_state

LOPSIDED = {"points": 18, "extent": 4.5, "trap": "x**2/2 + 0.3*x", "pair": "0.4*exp(-2*r**2)"}


@pytest.mark.parametrize("changes", [{"particles": 1}, {"particles": 3, "pair": 0}])
def test_bosons_that_never_meet_evolve_exactly_with_their_phase(changes):
    hamiltonian = build(**LOPSIDED | {"trap": "x**2/2 + x*sin(2*t)"} | changes)
    (row,) = compare_with_exact(hamiltonian, random_state(hamiltonian, 3, seed=1), [1.0])
    assert row.bound == 0 and row.error < 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize("fixed_orbitals", [False, True])
def test_as_many_orbitals_as_points_are_exact(fixed_orbitals):
    hamiltonian = build(5, 2, "walls", particles=3, trap="x*cos(t)", contact="0.5 + t")
    start = prepare(hamiltonian, occupations=[1, 0, 2, 0, 0])
    (row,) = compare_with_exact(hamiltonian, start, [0.5], fixed_orbitals=fixed_orbitals)
    assert row.bound < 1e-6 and row.error < 0.5e-8


def test_the_inner_rotation_changes_neither_the_state_nor_its_error_rate():
    hamiltonian = build(**LOPSIDED, particles=3)
    start = random_state(hamiltonian, 3, seed=2)
    first, *others = (
        evolve(hamiltonian, start, 1.0, inner_rotation=choice)
        for choice in ("one-body", "none", "mean-field")
    )
    for other in others:
        assert np.abs(other.state.coefficients - first.state.coefficients).max() > 0.01
        states = map(exact.wave_function, (first.state, other.state))
        assert exact.distance(*states) < 2e-8
        assert other.reading.error_rate == pytest.approx(first.reading.error_rate, abs=1e-7)


def test_a_condensate_evolves_alike_in_any_basis():
    """Spread over two orbitals, its empty natural orbital is known only to round-off."""
    hamiltonian = build(**LOPSIDED, particles=3)
    terms = [((3 - k, k, 0), math.comb(3, k) ** 0.5) for k in range(4)]
    even, odd, third = "exp(-x**2/2)", "sqrt(2)*x*exp(-x**2/2)", "x**2*exp(-x**2/2)"
    spread = prepare(hamiltonian, orbitals=[even, odd, third], superposition=terms)
    one, two, three = spread.orbitals
    plain = prepare(hamiltonian, orbitals=[one + two, one - two, three])
    ends = [evolve(hamiltonian, start, 0.5) for start in (spread, plain)]
    assert exact.distance(*(exact.wave_function(end.state) for end in ends)) < 1e-6
    assert ends[0].progress.steps < 3 * ends[1].progress.steps


@pytest.mark.mpi
def test_a_superposition_of_fock_states_is_what_was_asked_for():
    hamiltonian = build(**LOPSIDED, particles=2)
    terms = [((2, 0), 3), ((1, 1), 4j)]
    state = prepare(hamiltonian, orbitals=["exp(-x**2)", "exp(i*x - x**2)"], superposition=terms)
    (x,) = dense(hamiltonian).coordinates
    first, second = np.exp(-(x**2)), np.exp(1j * x - x**2)
    first /= np.linalg.norm(first)
    second -= first * (first @ second)
    second /= np.linalg.norm(second)
    one_in_each = (np.outer(first, second) + np.outer(second, first)) / np.sqrt(2)
    expected = 0.6 * np.outer(first, first) + 0.8j * one_in_each
    assert exact.distance(exact.wave_function(state), expected) < 1e-14


@pytest.mark.mpi
@pytest.mark.parametrize("count", [2, 6])
def test_a_state_with_more_or_fewer_orbitals_moves_as_far_as_reported(count):
    hamiltonian = build(**LOPSIDED, particles=3)
    state = random_state(hamiltonian, 4, seed=3)
    other, moved = with_orbital_count(hamiltonian, state, count)
    psi, reached = exact.wave_function(state), exact.wave_function(other)
    strongest = np.linalg.eigh(exact.one_body_density_matrix(psi))[1][:, -count:]
    projected = exact.on_every_particle(strongest @ strongest.conj().T, psi)
    assert other.orbital_count == count
    assert exact.distance(reached, projected / np.linalg.norm(projected)) < 1e-11
    assert moved == pytest.approx(exact.distance(reached, psi), abs=1e-11)
