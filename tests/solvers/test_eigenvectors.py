import numpy as np
import pytest

from pmcl.fock.space import FockSpace
from pmcl.solvers import footprint
from pmcl.solvers.eigenvectors import Davidson
from support import fock_twin as twin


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
