"""Saddles, the choice of M, excited states and fixed orbitals."""

import numpy as np
import pytest

from pmcl.settings import Adapt
from support import first_quantised as exact
from support import harmonic_model
from support.driving import build, dense, prepare, relax

METHODS = ("auto", "descent", "polar-descent")
THREE = {"points": 20, "extent": 4.5, "particles": 3, "trap": "x**2/2", "pair": "0.4*exp(-2*r**2)"}


@pytest.mark.parametrize("method", METHODS)
def test_attractive_bosons_leave_the_symmetric_saddle_of_a_double_well(method):
    hamiltonian = build(48, 6, particles=10, trap="x**2/2 + 6*exp(-x**2)", contact=-0.3)
    relaxed = relax(hamiltonian, method=method)
    one_sided = relax(hamiltonian, start=prepare(hamiltonian, orbitals=["exp(-(x - 1.6)**2)"]))
    assert relaxed.converged
    assert relaxed.energy == pytest.approx(one_sided.energy, rel=1e-10)
    assert abs(relaxed.state.density() @ hamiltonian.mesh.coordinate(0)) * hamiltonian.mesh.dv > 10


@pytest.mark.parametrize("method", METHODS)
def test_attractive_bosons_on_a_ring_form_the_bright_soliton(method):
    hamiltonian = build(128, 8, "periodic", particles=11, contact=-0.4)
    # E/N = −(g (N − 1))²/24, where the flat state has −0.125.
    assert relax(hamiltonian, method=method).energy / 11 == pytest.approx(-16 / 24, rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_deep_double_well_holds_one_boson_on_each_side(method):
    hamiltonian = build(40, 6, particles=2, trap="x**2/2 + 20*exp(-x**2/2)", contact=1.0)
    relaxed = relax(hamiltonian, orbitals=2, method=method)
    (lowest,), _ = dense(hamiltonian).lowest_states(2)
    assert relaxed.energy == pytest.approx(lowest, abs=1e-7)
    assert relaxed.state.densities.occupations == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_relaxation_cut_short_has_not_converged(method):
    assert not relax(build(**THREE), orbitals=3, method=method, max_iterations=2).converged


@pytest.mark.mpi
def test_auto_picks_the_fewest_orbitals_that_meet_the_tolerance():
    hamiltonian = build(**THREE)
    model, relaxed = dense(hamiltonian), relax(hamiltonian, Adapt(tolerance=0.05), orbitals="auto")
    fewer = relax(hamiltonian, orbitals=relaxed.state.orbital_count - 1)
    assert relaxed.converged and relaxed.tolerance_met
    assert model.error_rate(relaxed.state) <= 0.05 < model.error_rate(fewer.state)
    capped = relax(hamiltonian, Adapt(tolerance=0.05, max_orbitals=2), orbitals="auto")
    assert not capped.tolerance_met


def lowest_energies(hamiltonian, count, orbitals):
    energies, state = [], None
    for level in range(count):
        relaxed = relax(hamiltonian, start=state, level=level, orbitals=orbitals, accuracy=1e-7)
        assert relaxed.converged
        state = relaxed.state
        energies.append(relaxed.energy)
    return np.array(energies)


def test_the_excitations_of_the_harmonic_model():
    hamiltonian = build(32, 6, particles=10, trap="x**2/2", pair="0.05*r**2")
    levels = harmonic_model.ground_energy(10, 0.05) + harmonic_model.excitation_energies(
        10, 0.05, 4
    )
    excess = lowest_energies(hamiltonian, 4, orbitals=4) - levels
    assert excess.min() > 0 and excess[:2].max() < 1e-7 and excess.max() < 3e-4


@pytest.mark.parametrize(("particles", "levels"), [(1, [0.5, 1.5, 2.5]), (3, [1.5, 2.5, 3.5, 3.5])])
def test_the_excitations_of_free_bosons(particles, levels):
    hamiltonian = build(32, 6, particles=particles, trap="x**2/2")
    assert lowest_energies(hamiltonian, len(levels), 4) == pytest.approx(levels, abs=1e-9)


def test_both_states_of_a_degenerate_pair_on_a_ring():
    hamiltonian = build(12, 3, "periodic", particles=3, pair="0.5*exp(-r**2)")
    levels, _ = dense(hamiltonian).lowest_states(3, count=2)
    assert lowest_energies(hamiltonian, 3, 5) == pytest.approx(levels[[0, 1, 1]], abs=2e-3)


@pytest.mark.mpi
def test_fixed_orbitals_give_the_spectrum_within_them_and_its_true_residual():
    hamiltonian = build(**THREE)
    model = dense(hamiltonian)
    apply, levels = model.hamiltonian(3), np.linalg.eigh(model.h())[1][:, :3].T
    permanents = [exact.assemble(3, unit, levels) for unit in np.eye(10)]
    matrix = [[np.vdot(bra, driven) for driven in map(apply, permanents)] for bra in permanents]
    state = None
    for level, energy in enumerate(np.linalg.eigvalsh(matrix)[:3]):
        relaxed = relax(hamiltonian, start=state, level=level, orbitals=3, fixed_orbitals=True)
        state, psi = relaxed.state, exact.wave_function(relaxed.state)
        assert relaxed.energy == pytest.approx(energy, rel=1e-10)
        assert relaxed.error_rate == pytest.approx(exact.distance(apply(psi), energy * psi), 1e-7)
