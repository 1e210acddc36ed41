import numpy as np
import pytest

from pmcl.solvers import footprint
from pmcl.solvers.relaxation.eigenvectors import Davidson
from pmcl.spaces.bosons.space import FockSpace
from support import fock_twin as twin
from support.driving import build, prepare, relax


@pytest.mark.mpi
@pytest.mark.parametrize("long_basis", [True, False])
@pytest.mark.parametrize(("particles", "orbitals", "roots"), [(1, 2, 2), (6, 4, 1), (6, 4, 3)])
def test_davidson_finds_the_dense_eigenvalues(
    comm, monkeypatch, particles, orbitals, roots, long_basis
):
    if not long_basis:
        monkeypatch.setattr(footprint, "LONG_BASIS_SIZE", 0)
    one, two = np.diag(np.arange(orbitals)) + 0j, 0.05 * twin.random_complex(1, *[orbitals] * 4)
    two += two.transpose(3, 2, 1, 0).conj()
    space = FockSpace(particles, orbitals, comm)
    guesses = np.array([twin.random_vector(space, seed)[1] for seed in range(roots)])
    found = Davidson(space, roots, 1.0).solve(
        space.action(one, two), space.diagonal(one, two), guesses, 1e-9, 2000
    )
    exact = np.linalg.eigvalsh(twin.dense_hamiltonian(particles, one, two))
    assert found.residual <= 1e-9
    assert np.allclose(found.energies, exact[:roots], rtol=0, atol=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize("fixed_orbitals", [True, False])
@pytest.mark.parametrize("particles", [6, 1500])
def test_the_ground_state_is_found_behind_a_higher_first_orbital(particles, fixed_orbitals):
    hamiltonian = build(32, 7, particles=particles, trap="x**2/2")
    start = prepare(hamiltonian, orbitals=["x*exp(-x**2/2)", "exp(-x**2/2)"])
    ground = relax(hamiltonian, start=start, fixed_orbitals=fixed_orbitals, accuracy=1e-7)
    assert ground.energy == pytest.approx(particles / 2, rel=1e-9)
