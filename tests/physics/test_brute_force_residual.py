"""The error rate, and the gain of new orbitals, against the residual in first quantisation."""

import numpy as np
import pytest

from pmcl.method.error_rate import error_rate
from pmcl.method.inner_rotation import InnerRotation
from pmcl.method.motion import Motion
from pmcl.method.new_orbitals import best_new_orbitals
from support import first_quantised as exact
from support.driving import build, dense, random_state

INTERACTIONS = {
    "open": {"contact": "0.7*cos(t)", "pair": "-0.9*exp(-r**2)"},
    "periodic": {"pair": "(1 + t)/(1 + r**2)"},
    "walls": {"contact": -0.3, "kernel": "exp(-(x1**2 + x2**2)/6)*cos(x1 - x2)"},
}


def lopsided(particles, boundary, **options):
    setup = dict(particles=particles, mass=1.3, trap="x**2/2 + 0.4*x*t", **INTERACTIONS[boundary])
    return build(12 if particles == 4 else 15, 4, boundary, **setup | options)


def assert_equals_brute_force(hamiltonian, state):
    rate = error_rate(hamiltonian, state, 0.6)
    expected = dense(hamiltonian).error_rates_squared(state, 0.6)
    assert (rate.one_particle, rate.two_particle) == pytest.approx(expected, abs=1e-11)
    assert rate.total > 0.01


@pytest.mark.parametrize(("orbitals", "empty"), [(1, 0), (2, 0), (3, 0), (3, 1), (4, 3)])
@pytest.mark.parametrize("boundary", INTERACTIONS)
@pytest.mark.parametrize("particles", [2, 3, 4])
def test_the_error_rate_is_the_least_residual(particles, boundary, orbitals, empty):
    hamiltonian = lopsided(particles, boundary)
    assert_equals_brute_force(hamiltonian, random_state(hamiltonian, orbitals, particles, empty))


@pytest.mark.mpi
@pytest.mark.parametrize("decomposition", ["cut", "replicate"])
def test_the_error_rate_on_any_rank_count(decomposition):
    hamiltonian = lopsided(4, "open", decomposition=decomposition)
    assert_equals_brute_force(hamiltonian, random_state(hamiltonian, 3, seed=1))


@pytest.mark.mpi
def test_the_error_rate_in_two_dimensions():
    setup = {"particles": 2, "trap": "r**2/2", "pair": "exp(-x**2 - 2*y**2)", "contact": 0.2}
    hamiltonian = build((8, 7), 3, ["periodic", "walls"], decomposition="cut", **setup)
    assert_equals_brute_force(hamiltonian, random_state(hamiltonian, 3, seed=2))


@pytest.mark.parametrize("setup", [{"particles": 4}, {"particles": 1, "contact": 2.0}])
def test_the_error_rate_vanishes_when_no_two_bosons_meet(setup):
    hamiltonian = build(15, 4, trap="x**4", **setup)
    assert error_rate(hamiltonian, random_state(hamiltonian, 3, seed=3)).total == 0


def test_the_error_rate_of_fixed_orbitals_is_all_that_leaves_them():
    hamiltonian = lopsided(3, "open")
    state = random_state(hamiltonian, 3, seed=4)
    orbitals = exact.whole_orbitals(state)
    driven = dense(hamiltonian).hamiltonian(3, 0.6)(exact.wave_function(state))
    leaving = exact.distance(driven, exact.on_every_particle(orbitals.T @ orbitals.conj(), driven))
    rate = error_rate(hamiltonian, state, 0.6, fixed_orbitals=True)
    assert rate.total == pytest.approx(leaving, rel=1e-12)


class AnyHermitian(InnerRotation):
    def chosen(self, integrals, densities):
        return np.array([[1, 2j, 0], [-2j, 0, 1 + 1j], [0, 1 - 1j, -3]]) - integrals.one_body


@pytest.mark.parametrize("empty", [0, 2])
@pytest.mark.parametrize(
    "inner_rotation",
    [
        *map(InnerRotation, ["one-body", "none", "mean-field"]),
        InnerRotation(is_centred=True),
        AnyHermitian(),
    ],
    ids=["one-body", "none", "mean-field", "centred", "any Hermitian"],
)
def test_the_equations_of_motion_leave_that_residual_for_any_inner_rotation(inner_rotation, empty):
    hamiltonian = lopsided(3, "walls")
    state = random_state(hamiltonian, 3, seed=5, empty=empty)
    coefficient_rates = state.space.zeros()
    rates = Motion(hamiltonian, state, inner_rotation).rates(
        0.6, state.coefficients, state.orbitals, coefficient_rates
    )
    coefficient_rates -= 1j * rates.phase * state.coefficients
    orbital_rates = -1j * (hamiltonian.one_body.apply(state.orbitals, 0.6) + rates.drive)
    residual = dense(hamiltonian).residual_norm(state, coefficient_rates, orbital_rates, 0.6)
    assert residual == pytest.approx(error_rate(hamiltonian, state, 0.6).total, rel=1e-9)


def test_for_a_condensate_the_new_orbital_is_the_takagi_vector():
    hamiltonian = lopsided(3, "open", contact=0)
    state = random_state(hamiltonian, 1, seed=6)
    (condensate,) = exact.whole_orbitals(state)
    outside = np.eye(15) - np.outer(condensate, condensate.conj())
    pairs = outside @ (dense(hamiltonian).w() * np.outer(condensate, condensate)) @ outside.T
    vectors, values, _ = np.linalg.svd(pairs)
    new = best_new_orbitals(hamiltonian, state, 0.0, 0.0, room=3)
    (found,) = exact.whole_orbitals(state, new.orbitals)
    assert abs(np.vdot(vectors[:, 0], found)) == pytest.approx(1, abs=1e-9)
    assert new.gain == pytest.approx(3 * values[0] ** 2, rel=1e-9)


@pytest.mark.parametrize("orbitals", [1, 2, pytest.param(3, marks=pytest.mark.mpi)])
def test_the_predicted_gain_is_the_fall_of_the_squared_residual(orbitals):
    hamiltonian = lopsided(3, "periodic")
    state, model = random_state(hamiltonian, orbitals, seed=7), dense(hamiltonian)
    psi, old = exact.wave_function(state), exact.whole_orbitals(state)
    new = best_new_orbitals(hamiltonian, state, 0.6, 0.0, room=3)

    def fall(added):
        before = model.least_residual(psi, old, 0.6)
        after = model.least_residual(psi, np.vstack((old, added)), 0.6)
        return np.linalg.norm(before) ** 2 - np.linalg.norm(after) ** 2

    added = exact.whole_orbitals(state, new.orbitals)
    assert new.gain == pytest.approx(fall(added), rel=1e-9)
    for nudge in 0.003 * np.random.default_rng(0).standard_normal((3, *added.shape)):
        nearby = np.linalg.qr(np.vstack((old, added + nudge)).T)[0].T[orbitals:]
        assert fall(nearby) < new.gain
