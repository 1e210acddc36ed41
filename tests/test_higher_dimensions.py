"""The solvers in 2D and 3D, and on a grid that is cut across ranks."""

import numpy as np
import pytest

from pmcl.method.error_rate import error_rate
from pmcl.parallel.comm import alone
from pmcl.settings import Adapt
from support.driving import (
    build,
    changed,
    compare_with_exact,
    dense,
    evolve,
    prepare,
    random_state,
    relax,
)
from support.harmonic_model import ground_energy
from support.meshes import whole
from support.runs import finish, start

PLANE = {
    "points": [64, 64],
    "extent": 8,
    "particles": 10,
    "trap": "r**2/2",
    "pair": "exp(-2*r**2)/pi",
}


@pytest.mark.mpi
def test_a_2d_ground_state_matches_the_heidelberg_package():
    ground = relax(build(**PLANE, decomposition="cut"), orbitals=3)
    assert ground.converged
    assert ground.energy == pytest.approx(12.577138354518, rel=1e-10)
    occupations = [9.972863695, 0.013568153, 0.013568153]
    assert ground.state.densities.occupations == pytest.approx(occupations, abs=1e-8)


@pytest.mark.parametrize(("points", "shells"), [([24, 24], (1, 3, 6, 10)), ([18] * 3, (1, 4))])
def test_each_shell_brings_the_harmonic_model_closer_to_its_exact_energy(points, shells):
    hamiltonian = build(points, 4.5, particles=4, trap="r**2/2", pair="r**2/6")
    exact = ground_energy(4, 1 / 6, dimensions=len(points))
    excess = np.array([relax(hamiltonian, orbitals=count).energy - exact for count in shells])
    assert excess[0] == pytest.approx(2 * np.sqrt(2) * len(points) - exact, abs=1e-6)
    assert np.all(excess > 0) and np.all(excess[1:] < excess[:-1] / 15)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("points", "boundary", "terms"),
    [
        ([8, 7], "open", {"pair": "0.7*exp(-r**2)", "rotation": 0.3}),
        ([6, 7], ["periodic", "walls"], {"pair": "1/(1 + r**2)", "contact": 0.4}),
        ([4, 3, 5], "open", {"pair": "exp(-r - x*y/9)"}),
    ],
)
def test_the_error_rate_is_the_brute_force_residual(points, boundary, terms):
    hamiltonian = build(points, 3, boundary, None, "cut", particles=2, trap="r**2/2", **terms)
    state = random_state(hamiltonian, 3, seed=1)
    expected = dense(hamiltonian).error_rate(state)
    assert error_rate(hamiltonian, state).total == pytest.approx(expected, rel=1e-9)


def test_the_bound_holds_against_exact_dynamics_in_2d():
    hamiltonian = build([10, 10], 4, particles=2, trap="r**2/2 + 0.2*x*y", pair="0.6*exp(-r**2)")
    adapt = Adapt(tolerance=0.06)
    (end,) = compare_with_exact(hamiltonian, prepare(hamiltonian), [0.5], adapt, accuracy=1e-6)
    assert end.orbitals > 1
    assert end.error <= end.bound <= 0.06 * 0.5


def test_an_isotropic_trap_stays_isotropic_while_orbitals_are_added():
    hamiltonian = build([32, 32], 6, particles=4, trap="r**2/2", pair="0.5*t*exp(-r**2)")
    evolution = evolve(hamiltonian, prepare(hamiltonian), 1.0, Adapt(tolerance=0.1), accuracy=1e-6)
    counts = [change.after for change in evolution.take_changes()]
    assert (counts[0], counts[-1]) == (3, 6)
    density = whole(hamiltonian.mesh, evolution.state.density()[None]).reshape(32, 32)[1:, 1:]
    assert np.allclose(density, np.rot90(density), rtol=0, atol=1e-9)
    # (5, 0) and (3, 4) are equally far from the centre, but no symmetry of the grid relates them.
    assert density[20, 15] == pytest.approx(density[18, 19], rel=1e-6)


@pytest.mark.parametrize(("rotation", "vortices"), [(0.5, 0), (0.8, 1)])
def test_fast_rotation_puts_a_vortex_in_the_ground_state(rotation, vortices):
    hamiltonian = build([40, 40], 7, particles=100, trap="r**2/2", contact=0.1, rotation=rotation)
    ground = relax(hamiltonian, orbitals=1)
    orbital = ground.state.orbitals
    momentum = hamiltonian.mesh.inner(orbital, hamiltonian.mesh.angular_momentum(orbital))
    assert ground.converged
    assert momentum.item() == pytest.approx(vortices, abs=1e-6)
    density = np.abs(orbital.reshape(40, 40)) ** 2
    assert density[20, 20] / density.max() == pytest.approx(1 - vortices, abs=1e-6)


def test_a_table_gives_the_ground_state_of_its_formula():
    by_formula = build([20, 24], 5, particles=3, trap="(r - 1)**2 + 0.1*x", pair="exp(-r**2)")
    x, y = np.meshgrid(*by_formula.mesh.grid.axes, indexing="ij")
    by_table = changed(by_formula, trap=(np.hypot(x, y) - 1) ** 2 + 0.1 * x)
    assert relax(by_table).energy == pytest.approx(relax(by_formula).energy, rel=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("points", "boundary", "terms"),
    [
        ([20], "open", {"contact": 0.3}),
        ([3, 9], ["walls", "open"], {"pair": "0.5/(1 + r**2)"}),
        ([6, 6, 6], ["open", "walls", "periodic"], {"pair": "0.5*exp(-r**2)", "dipolar": 0.05}),
    ],
    ids=["1D", "2D", "3D"],
)
def test_a_cut_grid_gives_the_results_of_one_rank(points, boundary, terms, comm):
    def results(ranks):
        trap = "0.5*r**2 - 0.2*x**2"
        hamiltonian = build(points, 3, boundary, ranks, "cut", particles=3, trap=trap, **terms)
        ground = relax(hamiltonian, orbitals=2)
        evolution = evolve(changed(hamiltonian, trap="0.4*r**2 + 0.3*x*t"), ground.state, 0.1)
        reading, state = evolution.reading, evolution.state
        numbers = [ground.energy, reading.energy, reading.error_rate, reading.resolved_error_rate]
        return np.r_[numbers, reading.occupations, *whole(state.mesh, state.density()[None])]

    assert np.allclose(results(comm), results(alone()), rtol=0, atol=1e-7)


@pytest.mark.launches_mpi
def test_four_ranks_give_the_results_of_one():
    """Here the 3D grid is cut into pencils, which no smaller number of ranks does."""
    test = f"{__file__}::test_a_cut_grid_gives_the_results_of_one_rank[3D]"
    pytest_under_mpi = ("-m", "mpi4py", "-m", "pytest", "-xq", "--with-mpi", "-pno:cacheprovider")
    exit_code, output = finish(start(test, ranks=4, program=pytest_under_mpi, errors="replace"))
    assert exit_code == 0 and "1 passed" in output, output
