"""Each observable against the dense wave function of a few bosons, on any cut of the grid."""

import numpy as np
import pytest

from pmcl.observables.output import OBSERVABLES, Output
from pmcl.observables.request import coordinates, datasets
from support.driving import build, dense, random_state
from support.first_quantised import (
    one_body_density_matrix,
    one_body_sum,
    wave_function,
)
from support.observing import in_momentum, measured, momenta

pytestmark = pytest.mark.mpi

TERMS = {"trap": "(r**2 + x)/2 + t*x", "pair": "0.4*exp(-r**2)", "contact": "0.3 + t", "mass": 1.3}
CASES = {
    "open": {"points": 16, "extent": [(-4, 5)], "particles": 3},
    "ring": {"points": 15, "extent": [(-3, 3)], "boundary": "periodic", "particles": 3},
    "walls": {"points": 14, "extent": [(-3, 4)], "boundary": "walls", "particles": 2},
    "plane": {
        "points": (7, 6),
        "extent": [(-3, 3), (-2, 3)],
        "boundary": ("open", "walls"),
        "particles": 2,
    },
}


class Case:
    def __init__(self, name):
        self.hamiltonian = build(decomposition="cut", **CASES[name], **TERMS)
        self.grid = self.hamiltonian.mesh.grid
        self.state = random_state(self.hamiltonian, 3, seed=len(name))
        self.exact = dense(self.hamiltonian)
        self.psi = wave_function(self.state)
        self.particles = self.psi.ndim

    def measure(self, *names, t=0.0, **options):
        return measured(self.hamiltonian, self.state, t, observables=names, **options)

    def in_picture(self, prefix):
        """Ψ, the axes and the volume of a cell."""
        axes = momenta(self.grid) if prefix else self.grid.axes
        psi = in_momentum(self.psi, self.grid) if prefix else self.psi
        return psi, axes, np.prod([axis[1] - axis[0] for axis in axes])


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return Case(request.param)


def mean_and_variance(matrix, psi):
    applied = one_body_sum(matrix, psi)
    mean = np.vdot(psi, applied).real
    return mean, np.vdot(applied, applied).real - mean**2


def glauber(psi):
    """g1 and g2 between all pairs of points."""
    coherence = one_body_density_matrix(psi).T
    product = np.outer(np.diag(coherence), np.diag(coherence)).real
    pairs = (abs(psi) ** 2).reshape(len(psi), len(psi), -1).sum(axis=2) * psi.ndim * (psi.ndim - 1)
    return {"g1": coherence / np.sqrt(product), "g2": pairs / product}


def entropy(weights):
    weights = weights[weights > 1e-300]
    return -np.sum(weights * np.log(weights))


def test_momentum_density(case):
    psi, axes, volume = case.in_picture("momentum_")
    expected = np.diag(one_body_density_matrix(psi)).real / volume
    assert case.measure("momentum_density")["momentum_density"].ravel() == pytest.approx(expected)
    stored = coordinates(Output(observables="momentum_density"), case.grid)
    for name, values in zip(("kx", "ky"), axes, strict=False):
        assert stored[name] == pytest.approx(values)


def test_natural_orbitals_are_the_eigenfunctions_of_the_density_matrix(case):
    occupations, vectors = np.linalg.eigh(one_body_density_matrix(case.psi))
    found = case.measure("natural_orbitals")["natural_orbitals"].reshape(3, -1)
    overlaps = np.sqrt(case.grid.dv) * found.conj() @ vectors[:, :-4:-1]
    assert abs(overlaps) == pytest.approx(np.eye(3), abs=1e-10)
    fragmentation = case.measure("fragmentation")["fragmentation"]
    assert fragmentation == pytest.approx(1 - occupations[-1] / case.particles)


@pytest.mark.parametrize("prefix", ["", "momentum_"])
@pytest.mark.parametrize("kind", ["g1", "g2"])
def test_correlations_along_each_cut_and_from_a_point(case, prefix, kind):
    psi, axes, volume = case.in_picture(prefix)
    expected, name = glauber(psi)[kind], prefix + kind
    index = (4, 2)[: len(axes)]
    near = [axis[j] + 0.3 * (axis[1] - axis[0]) for axis, j in zip(axes, index, strict=True)]
    point = {"reference_momentum" if prefix else "reference_point": near}
    numbers = np.arange(len(psi)).reshape(case.grid.points)
    from_point = case.measure(name, **point)[name]
    assert from_point.ravel() == pytest.approx(expected[:, numbers[index]], rel=1e-8)
    for axis, cut in enumerate("xy"[: len(axes)]):
        line = numbers[(*index[:axis], slice(None), *index[axis + 1 :])]
        found = case.measure(name, cut=cut, **point)
        assert found[name] == pytest.approx(expected[np.ix_(line, line)], rel=1e-8)
        if len(axes) > 1:
            density = np.diag(one_body_density_matrix(psi)).real / volume
            assert found[prefix + "cut_density"] == pytest.approx(density[line])
    if len(axes) == 1:
        assert case.measure(name)[name] == pytest.approx(expected, rel=1e-8)


def test_parts_of_the_energy(case):
    exact, psi, t = case.exact, case.psi, 0.7
    found = case.measure("energy_parts", t=t)
    interaction = np.vdot(psi, exact.interaction_energy(case.particles, t) * psi).real
    assert found["kinetic_energy"] == pytest.approx(mean_and_variance(exact.kinetic, psi)[0])
    assert found["trap_energy"] == pytest.approx(mean_and_variance(np.diag(exact.trap(t)), psi)[0])
    assert found["interaction_energy"] == pytest.approx(interaction)
    assert sum(found.values()) == pytest.approx(exact.energy(psi, t))


def test_entropies(case):
    found, size = case.measure("entropies"), len(case.psi)
    for name, rows in (("occupation_entropy", size), ("pair_entropy", size**2)):
        schmidt = np.linalg.svd(case.psi.reshape(rows, -1), compute_uv=False)
        assert found[name] == pytest.approx(entropy(schmidt**2), abs=1e-10)
    for name, prefix in (("position_entropy", ""), ("momentum_entropy", "momentum_")):
        psi, _, volume = case.in_picture(prefix)
        probabilities = np.diag(one_body_density_matrix(psi)).real / case.particles
        assert found[name] == pytest.approx(entropy(probabilities) + np.log(volume))


def test_position_moments_count_what_lies_outside_the_orbitals(case):
    found = case.measure("position_mean", "position_variance")
    expected = np.array([mean_and_variance(np.diag(x), case.psi) for x in case.exact.coordinates])
    assert found["position_mean"] == pytest.approx(expected[:, 0] / case.particles)
    assert found["position_variance"] == pytest.approx(expected[:, 1] / case.particles)


def test_momentum_moments():
    case = Case("ring")
    found = case.measure("momentum_mean", "momentum_variance")
    mean, variance = mean_and_variance(-1j * case.exact.derivatives[0], case.psi)
    assert found["momentum_mean"] == pytest.approx([mean / 3])
    assert found["momentum_variance"] == pytest.approx([variance / 3])


def test_angular_momentum_and_the_energy_of_rotation():
    hamiltonian = build((7, 9), 3, decomposition="cut", particles=2, rotation=0.3, **TERMS)
    state, exact = random_state(hamiltonian, 3, seed=1), dense(hamiltonian)
    names = ["angular_momentum", "angular_momentum_variance", "energy_parts"]
    found = measured(hamiltonian, state, observables=names)
    mean, variance = mean_and_variance(exact.angular_momentum(), wave_function(state))
    assert found.pop("angular_momentum") == pytest.approx(mean)
    assert found.pop("angular_momentum_variance") == pytest.approx(variance / 2)
    assert found["rotation_energy"] == pytest.approx(-0.3 * mean)
    assert sum(found.values()) == pytest.approx(exact.energy(wave_function(state)))


def test_regions_and_formulas(case):
    found = case.measure(
        t=0.5,
        regions={"middle": "-1 < x < 2*t", "all": "r >= 0"},
        expectations={"wave": lambda x, t: np.sin(x + t), "drift": "kx**3 + k"},
    )
    x = case.exact.coordinates[0]
    k = np.reshape(np.meshgrid(*momenta(case.grid), indexing="ij"), (case.grid.dimensions, -1))
    for mean, variance, values, prefix in (
        ("number_in_middle", "number_variance_in_middle", 1.0 * (abs(x) < 1), ""),
        ("expectation_of_wave", "variance_of_wave", np.sin(x + 0.5), ""),
        ("expectation_of_drift", "variance_of_drift", k[0] ** 3 + np.hypot.reduce(abs(k)), "k"),
    ):
        expected = mean_and_variance(np.diag(values), case.in_picture(prefix)[0])
        assert (found[mean], found[variance]) == pytest.approx(expected)
    assert found["number_in_all"] == pytest.approx(case.particles)
    assert found["number_variance_in_all"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("particles", "orbitals"), [(1, 1), (1, 2), (2, 1), (4, 2)])
def test_every_observable_gives_the_datasets_announced(particles, orbitals):
    # Two planes, so that a third rank holds no point.
    hamiltonian = build((2, 5), 3, decomposition="cut", particles=particles, trap="r**2")
    state, grid = random_state(hamiltonian, orbitals, seed=0), hamiltonian.mesh.grid
    for name in OBSERVABLES:
        assert datasets(Output(observables=name, cut="y"), grid, particles, orbitals), name
    options = {"observables": OBSERVABLES, "cut": "y", "shots": 2}
    found = measured(hamiltonian, state, **options)
    for dataset in datasets(Output(**options), grid, particles, orbitals):
        values = found.pop(dataset.name)
        assert (values.shape, values.dtype) == (dataset.shape, dataset.dtype), dataset.name
        assert np.isfinite(values).all(), dataset.name
    assert not found
