"""h against its dense matrix, built from the definitions."""

import numpy as np
import pytest

from pmcl.basis.grid.mesh import Mesh
from pmcl.errors import InputError
from pmcl.model.grid import Grid
from pmcl.parallel.comm import alone
from pmcl.system import System
from pmcl.terms.sums.one_body import GridOneBody
from support.first_quantised import DenseModel
from support.meshes import AWKWARD, assert_acts_as, on_awkward_grids, whole

pytestmark = pytest.mark.mpi

TRAPS = {
    "none": "0",
    "separable": "0.5*r**2 + 0.3*x - 2",
    "nearly separable": "0.5*r**2 + 0.1*t*exp(-r**2)",
    "ring": "3*cos(2*r)*(1 + t)",
}


def assert_stiff_part_and_rest_make_up(one_body, matrix, t):
    stiff = one_body.stiff_part(0.5)

    def both(fields):
        modes = stiff.to_modes(fields.astype(complex))
        rest = stiff.rest(fields, t)
        return stiff.from_modes(stiff.energies * modes) + (0 if rest is None else rest)

    assert_acts_as(one_body.mesh, both, matrix.astype(complex))


@on_awkward_grids
def test_operators(grid, comm):
    system = System(particles=1, mass=0.7, trap="0.5*r**2 + t*x")
    mesh, dense = Mesh(grid, comm), DenseModel(system, grid)
    one_body = GridOneBody(system, mesh)
    assert_acts_as(mesh, lambda f: one_body.apply(f, 0.4), dense.h(0.4))
    inverse = np.linalg.inv(dense.kinetic + 3 * np.eye(grid.size))
    assert_acts_as(mesh, lambda f: one_body.solve_kinetic(f, 3.0), inverse)
    levels = np.linalg.eigvalsh(dense.kinetic)
    assert one_body.highest_kinetic == pytest.approx(levels[-1])
    if "walls" not in grid.boundary:
        assert one_body.lowest_kinetic == pytest.approx(2 * levels[1])


@pytest.mark.parametrize("trap", TRAPS.values(), ids=TRAPS.keys())
@pytest.mark.parametrize("name", ["walls", "long line", "strip", "long strip", "two planes"])
def test_stiff_part(name, trap, comm):
    system, grid = System(particles=1, mass=1.3, trap=trap), AWKWARD[name]
    one_body = GridOneBody(system, Mesh(grid, comm))
    assert_stiff_part_and_rest_make_up(one_body, DenseModel(system, grid).h(0.9), 0.9)


def test_a_constant_separable_trap_leaves_no_rest(comm):
    mesh = Mesh(Grid(points=[12, 10, 8], extent=[-4, 4], decomposition="cut"), comm)
    stiff = GridOneBody(System(particles=1, trap="0.5*r**2 + z**2"), mesh).stiff_part(0.0)
    assert stiff.rest(mesh.noise(1, seed=0), 1.0) is None


def test_a_high_wall_does_not_hide_a_small_coupling(comm):
    mesh = Mesh(Grid(points=[30, 30], extent=[-4, 4], decomposition="cut"), comm)
    trap = "0.5*r**2 + 1e-7*x*y + 1e9*(x < -3.9)"
    stiff = GridOneBody(System(particles=1, trap=trap), mesh).stiff_part(0.0)
    assert stiff.rest(mesh.noise(1, seed=0), 0.0) is not None


@pytest.mark.parametrize("points", [[9, 8], [30, 20], [5, 4, 6]])
def test_rotating_frame(points, comm):
    grid = Grid(points=points, extent=[-4, 4], decomposition="cut")
    system = System(particles=1, trap="0.5*r**2", rotation=0.4)
    one_body, dense = (
        GridOneBody(system, Mesh(grid, comm)),
        DenseModel(system.replace(rotation=0), grid),
    )
    (x, y), (along_x, along_y) = dense.coordinates[:2], dense.derivatives[:2]
    matrix = dense.h() + 0.4j * (x[:, None] * along_y - y[:, None] * along_x)
    assert not one_body.is_real
    assert_acts_as(one_body.mesh, lambda f: one_body.apply(f, 0.0), matrix)
    assert_stiff_part_and_rest_make_up(one_body, matrix, 0.0)


def test_rotation_favours_positive_angular_momentum(comm):
    mesh = Mesh(Grid(points=[32, 32], extent=[-7, 7], decomposition="cut"), comm)
    one_body = GridOneBody(System(particles=1, trap="0.5*r**2", rotation=0.6), mesh)
    energies, states = one_body.lowest_states(3)
    assert np.allclose(energies, [1, 1.4, 1.8], rtol=0, atol=1e-8)
    assert np.allclose(mesh.inner(states, mesh.angular_momentum(states)), np.diag([0, 1, 2]))


@pytest.mark.parametrize(
    ("points", "boundary", "trap", "count"),
    [
        ([40], "open", "0.5*x**2", 4),
        ([30], "periodic", "0", 4),
        ([600], "walls", "0.5*x**2 + 4*exp(-x**2)", 3),
        ([2], "open", "x", 2),
        ([16, 16], "open", "0.5*r**2", 2),
        ([25, 25], "walls", "2*(r - 2)**2", 4),
        ([3, 3], "walls", "cos(r)", 9),
        ([8, 8, 9], "open", "0.5*r**2 + 0.2*x*y", 3),
    ],
)
def test_lowest_states_are_eigenstates_and_do_not_depend_on_the_cut(
    points, boundary, trap, count, comm
):
    grid = Grid(points=points, extent=[-5, 5], boundary=boundary, decomposition="cut")
    system, mesh = System(particles=1, trap=trap), Mesh(grid, comm)
    energies, local = GridOneBody(system, mesh).lowest_states(count)
    states, matrix = whole(mesh, local), DenseModel(system, grid).h()
    assert states.dtype == float
    assert np.allclose(energies, np.linalg.eigvalsh(matrix)[:count], rtol=0, atol=1e-9)
    assert np.allclose(states @ matrix, energies[:, None] * states, rtol=0, atol=1e-8)
    assert np.allclose(mesh.inner(local, local), np.eye(count), rtol=0, atol=1e-12)
    uncut = GridOneBody(system, Mesh(grid, alone())).lowest_states(count)[1]
    assert np.allclose(states, uncut, rtol=0, atol=1e-7)


def test_lowest_states_feel_an_extra_potential(comm):
    mesh = Mesh(Grid(points=[32, 32], extent=[-6, 6], decomposition="cut"), comm)
    one_body = GridOneBody(System(particles=1, trap="0.5*r**2"), mesh)
    coupling = 0.6 * mesh.coordinate(0) * mesh.coordinate(1)
    energies, _ = one_body.lowest_states(1, extra_potential=coupling)
    assert energies[0] == pytest.approx((np.sqrt(1.6) + np.sqrt(0.4)) / 2, abs=1e-8)


def test_more_states_than_points_are_refused(comm):
    one_body = GridOneBody(System(particles=1), Mesh(AWKWARD["two points"], comm))
    with pytest.raises(InputError, match=r"grid\.points"):
        one_body.lowest_states(3)
