"""Fixed M against published values. tools/validation/references.py runs the large cases too."""

import pytest

from pmcl.method.error_rate import error_rate
from support import reference_values as reference
from support.driving import build, changed, evolve, mean_square_position, prepare, relax

QUICK = [
    *(f"harmonic N=10 M={orbitals}" for orbitals in (1, 2, 3, 5)),
    "harmonic N=100 M=3",
    "harmonic N=1000 M=2",
    "weak contact",
    pytest.param("walls", marks=pytest.mark.mpi),
]


@pytest.mark.parametrize("name", QUICK)
def test_ground_states(name):
    case = reference.GROUND_STATES[name]
    relaxed = relax(build(**case.setup), orbitals=case.orbitals)
    assert relaxed.converged
    assert relaxed.energy == pytest.approx(case.energy, rel=1e-10)
    if case.occupations:
        assert relaxed.state.densities.occupations == pytest.approx(case.occupations, abs=1e-8)


@pytest.mark.mpi
def test_the_contact_ground_state_and_its_quench():
    case = reference.GROUND_STATES["contact"]
    hamiltonian = build(**case.setup)
    relaxed = relax(hamiltonian, orbitals=4)
    assert relaxed.energy == pytest.approx(case.energy, rel=1e-10)
    assert relaxed.state.densities.occupations == pytest.approx(case.occupations, abs=1e-8)
    rate = error_rate(hamiltonian, relaxed.state)
    assert (rate.one_particle, rate.two_particle) == pytest.approx((0.11428722, 19.408164), 1e-6)

    evolution = evolve(changed(hamiltonian, trap="x**2/4"), relaxed.state, 2.0)
    reading, mean_square = evolution.reading, mean_square_position(evolution.state)
    assert reading.energy == pytest.approx(reference.QUENCH_ENERGY, abs=1e-7)
    assert reading.occupations == pytest.approx(reference.QUENCH_OCCUPATIONS, abs=1e-7)
    assert mean_square == pytest.approx(reference.QUENCH_MEAN_SQUARE, abs=1e-7)


def test_the_error_rates_of_three_bosons():
    hamiltonian = build(40, 6, particles=3, trap="x**2/2", pair="0.4*exp(-2*r**2)")
    rate = error_rate(hamiltonian, prepare(hamiltonian))
    assert (rate.one_particle, rate.two_particle) == pytest.approx((0, 0.0465108254), abs=1e-10)
    relaxed = relax(hamiltonian, orbitals=2)
    rate = error_rate(hamiltonian, relaxed.state)
    assert relaxed.energy == pytest.approx(2.0100220085, abs=1e-10)
    assert (rate.one_particle, rate.two_particle) == pytest.approx(
        (0.000236965, 0.018410843), abs=2e-9
    )
