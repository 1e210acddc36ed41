import numpy as np
import pytest
from scipy.linalg import expm, logm

from pmcl.fock.cut import Cut
from pmcl.fock.index import index_of
from pmcl.fock.ladder import annihilate, resize
from pmcl.fock.rotation import change_basis, scale_orbitals
from pmcl.fock.shells import norms_from_shell
from pmcl.fock.space import FockSpace
from pmcl.fock.traffic import ghost_counts
from support import fock_twin as twin


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("before", "after"),
    [((1, 0), (3, 6)), ((2, 6), (3, 6)), ((3, 2), (5, 4)), ((4, 6), (2, 6)), ((4, 5), (3, 2)),
     ((3, 6), (1, 0)), ((3, 2), (3, 5)), ((3, 5), (3, 1))],
)  # fmt: skip
def test_resizing_keeps_each_shared_configuration(comm, before, after):
    space = FockSpace(6, before[0], comm, before[1])
    vector, local = twin.random_vector(space)
    amplitudes = {(*state, 0, 0, 0, 0)[:5]: vector[index_of(state)]
                  for state in twin.configurations(6, before[0])}  # fmt: skip
    new, moved = resize(space, local, *after)
    expected = [amplitudes.get((*state, 0, 0, 0, 0)[:5], 0)
                for state in twin.configurations(6, after[0])]  # fmt: skip
    assert (new.orbitals, new.depth) == after
    assert np.array_equal(moved, expected[new.start : new.stop])


@pytest.mark.mpi
@pytest.mark.parametrize("size", [(1, 3, None), (5, 1, None), (6, 3, None), (7, 4, 3)])
def test_annihilation_scaling_and_shells_match_their_twins(comm, size):
    particles, orbitals, depth = size
    space = FockSpace(particles, orbitals, comm, depth)
    vector, local = twin.random_vector(space)
    weights = twin.random_complex(1, orbitals)
    expected = weights @ twin.lowered(vector, particles, orbitals, 1)
    assert np.allclose(twin.whole(*annihilate(space, local, weights)), expected)

    states = np.array(twin.configurations(particles, orbitals))
    factors = np.linspace(0.9, 0, orbitals)
    scaled = twin.whole(space, scale_orbitals(space, local, factors))
    assert np.allclose(scaled, vector * np.prod(factors**states, axis=1), rtol=0, atol=1e-15)

    outside = particles - states[:, 0]
    norms = [np.linalg.norm(vector[outside >= shell]) for shell in range(space.depth + 1)]
    assert np.allclose(norms_from_shell(space, local), norms)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("size", "angle"),
    [((1, 3, None), 1), ((4, 1, None), 1), ((5, 4, None), 2), ((80, 2, 3), 0.01), ((12, 3, 2), 1)],
)
def test_a_change_of_basis_matches_the_dense_exponential(comm, size, angle):
    particles, orbitals, depth = size
    space = FockSpace(particles, orbitals, comm, depth)
    vector, local = twin.random_vector(space)
    generator = twin.random_complex(5, orbitals, orbitals)
    unitary = expm(1j * angle * (generator + generator.conj().T))
    exponent = twin.dense_hamiltonian(particles, logm(unitary.conj()), np.zeros((orbitals,) * 4))
    new, rotated = change_basis(space, local, unitary)
    assert np.allclose(twin.whole(new, rotated), expm(exponent) @ vector, rtol=0, atol=1e-12)
    assert new.is_pruned == (angle < 0.1)


@pytest.mark.mpi
def test_natural_orbitals_make_the_density_matrix_diagonal(comm):
    space = FockSpace(5, 3, comm)
    _, local = twin.random_vector(space)
    densities = space.density_matrices(local)
    new, rotated = change_basis(space, local, densities.natural)
    assert np.allclose(new.density_matrices(rotated).one, np.diag(densities.occupations))


@pytest.mark.parametrize(("particles", "orbitals", "ranks"), [(12, 3, 2), (8, 5, 7), (5, 7, 40)])
@pytest.mark.parametrize("order", [2, 3])
def test_ghosts_are_exactly_the_units_that_rows_touch(particles, orbitals, ranks, order):
    rows = np.array(twin.configurations(particles - order, orbitals))
    added = np.array(twin.configurations(order, orbitals))
    cut = Cut(len(twin.configurations(particles, orbitals)), ranks)
    first = 0
    for rank in range(ranks):
        counts = ghost_counts(particles, orbitals, ranks, rank, order)
        touched = {index_of(row + more) for row in rows[first:][: counts.rows] for more in added}
        units = np.unique(np.array(list(touched), dtype=int) // cut.unit)
        owners = np.searchsorted(cut.bounds(), units * cut.unit, side="right") - 1
        assert counts.ghosts == cut.unit * np.count_nonzero(owners != rank)
        assert counts.sources == len(set(owners) - {rank})
        first += counts.rows
    assert first == len(rows)
