"""Single shots are samples of |Ψ|², and depend on the seed and the time alone."""

import numpy as np
import pytest
from scipy.stats import chisquare

from pmcl.parallel.comm import alone
from support.driving import build, random_state, state_from
from support.first_quantised import wave_function
from support.observing import in_momentum, measured


def agreement(counts, probabilities):
    """Pearson's p-value, with the rare outcomes pooled."""
    counts = counts.ravel()
    expected = probabilities.ravel() * counts.sum() / probabilities.sum()
    common = expected >= 8
    common[np.argmin(expected)] = False
    pooled = [np.append(values[common], values[~common].sum()) for values in (counts, expected)]
    return chisquare(*pooled).pvalue


@pytest.mark.parametrize(
    ("points", "particles", "prefix"), [((6,), 3, ""), ((7,), 2, "momentum_"), ((3, 4), 2, "")]
)
def test_shots_follow_the_joint_probability_and_not_the_density_alone(points, particles, prefix):
    hamiltonian = build(points, 3, particles=particles, trap="r**2/2")
    state, grid = random_state(hamiltonian, 3, seed=4), hamiltonian.mesh.grid
    psi = in_momentum(wave_function(state), grid) if prefix else wave_function(state)
    name = prefix + "single_shots"
    images = measured(hamiltonian, state, observables=name, shots=1500)[name].reshape(1500, -1)
    assert (images.sum(axis=1) == particles).all()
    # The same seeded shuffle undoes the order that reading an image gives the particles.
    cells = np.array([np.repeat(np.arange(grid.size), image) for image in images])
    cells = np.random.default_rng(0).permuted(cells, axis=1)
    counts = np.zeros(psi.shape)
    np.add.at(counts, tuple(cells.T), 1)
    assert agreement(counts, abs(psi) ** 2) > 0.01
    marginal = (abs(psi) ** 2).reshape(grid.size, -1).sum(axis=1)
    assert agreement(counts, np.prod(marginal[np.indices(psi.shape)], axis=0)) < 1e-6


def test_shots_reproduce_the_density_and_g2():
    hamiltonian = build(8, 3, particles=5, trap="x**2/2")
    state, shots = random_state(hamiltonian, 2, seed=2), 1000
    found = measured(hamiltonian, state, observables=["single_shots", "g2"], shots=shots)
    images, density = found["single_shots"], state.density() * hamiltonian.mesh.dv
    pairs = images[:, :, None] * (images[:, None, :] - np.eye(8))
    expected_pairs = found["g2"] * np.outer(density, density)
    for samples, expected in ((images, density), (pairs, expected_pairs)):
        seen = expected > 0.05
        deviations = (samples.mean(axis=0) - expected)[seen] / samples.std(axis=0)[seen]
        assert seen.sum() >= 4
        assert abs(deviations).max() * np.sqrt(shots) < 4


@pytest.mark.mpi
def test_a_cat_state_shows_all_particles_on_one_side():
    hamiltonian = build(8, 4, decomposition="cut", particles=6)
    sides = np.kron(np.eye(2), np.full(4, 0.5))
    state = state_from(hamiltonian, np.array([1, 0, 0, 0, 0, 0, 1]) / np.sqrt(2), sides)
    found = measured(hamiltonian, state, observables="single_shots", shots=12)
    on_the_left = found["single_shots"][:, :4].sum(axis=1)
    assert set(on_the_left) == {0, 6}
    assert ((found["single_shot_points"] < 0).sum(axis=(1, 2)) == on_the_left).all()


@pytest.mark.mpi
@pytest.mark.parametrize("points", [(9,), (5, 4)])
def test_the_seed_and_the_time_decide_and_the_ranks_do_not(comm, points):
    def shots(ranks, t=0.3, **options):
        hamiltonian = build(points, 3, comm=ranks, decomposition="cut", particles=3, trap="r**2")
        state = random_state(hamiltonian, 2, seed=0)
        options = {"shots": 4, "seed": 7} | options
        return measured(hamiltonian, state, t, observables="single_shots", **options)[
            "single_shots"
        ]

    expected = shots(alone())
    assert np.array_equal(shots(comm, t=3 * 0.1), expected)
    assert np.array_equal(shots(alone(), shots=2), expected[:2])
    assert not np.array_equal(shots(alone(), seed=8), expected)
    assert not np.array_equal(shots(alone(), t=0.4), expected)
