"""The mesh against NumPy and SciPy on the whole grid."""

from math import prod

import numpy as np
import pytest
import scipy.fft
from hypothesis import given
from hypothesis import strategies as st

from pmcl.basis.grid.decomposition import blocks_per_axis, local_points
from pmcl.basis.grid.layout import Pencils
from pmcl.basis.grid.mesh import Mesh
from pmcl.errors import InputError
from pmcl.model.formulas.formula import Formula
from pmcl.model.formulas.table import Table
from pmcl.model.grid import Grid
from pmcl.parallel.comm import alone
from pmcl.system import System
from support.first_quantised import DenseModel
from support.meshes import (
    AWKWARD,
    assert_acts_as,
    local_part,
    on_awkward_grids,
    random_fields,
    whole,
)

# Too long for any rank to take a whole line.
LONG_LINES = {
    name: Grid(points=points, extent=[-9, 9], boundary=boundary, decomposition="cut")
    for name, points, boundary in [
        ("folded line", 1400, "open"),
        ("prime line", 1031, "periodic"),
        ("long walls", 1100, "walls"),
    ]
}


@pytest.mark.mpi
@on_awkward_grids
def test_parts_make_up_the_whole(grid, comm):
    mesh, fields = Mesh(grid, comm), random_fields(grid)
    local = local_part(mesh, fields)
    assert mesh.is_cut == (comm.size > 1)
    assert comm.sum(mesh.local_size) == grid.size
    assert comm.max(mesh.local_size) == local_points(grid, comm.size)
    assert np.array_equal(whole(mesh, local), fields)
    assert np.allclose(mesh.inner(local, local[:2]), fields.conj() @ fields[:2].T * grid.dv)
    assert np.array_equal(whole(mesh, mesh.noise(2, seed=5)), Mesh(grid, alone()).noise(2, seed=5))


@pytest.mark.mpi
@pytest.mark.parametrize(
    "grid", [*AWKWARD.values(), *LONG_LINES.values()], ids=[*AWKWARD, *LONG_LINES]
)
def test_transforms(grid, comm):
    mesh, fields = Mesh(grid, comm), random_fields(grid)
    local, expected = local_part(mesh, fields), fields.reshape(-1, *grid.points)
    plain = np.fft.fftn(expected, axes=range(1, expected.ndim), norm="ortho")
    assert np.allclose(mesh.fourier(local), local_part(mesh, plain), rtol=0, atol=1e-13)

    for axis, boundary in enumerate(grid.boundary, 1):
        if boundary == "walls":
            expected = scipy.fft.dst(expected, type=1, axis=axis, norm="ortho")
        else:
            expected = np.fft.fft(expected, axis=axis, norm="ortho")
    modes = mesh.forward(local)
    mine = expected[:, *mesh.transform.mode_slices]
    assert np.allclose(modes.reshape(mine.shape), mine, rtol=0, atol=1e-13)
    assert np.allclose(mesh.backward(modes), local, rtol=0, atol=1e-13)
    assert np.allclose(modes.reshape(mine.shape), mine, rtol=0, atol=1e-13)


@pytest.mark.mpi
@on_awkward_grids
def test_derivative_is_the_antisymmetric_part_of_the_series_derivative(grid, comm):
    mesh = Mesh(grid, comm)
    for axis, matrix in enumerate(DenseModel(System(particles=1), grid).derivatives):
        if grid.points[axis] > 2:
            assert_acts_as(mesh, lambda f, a=axis: mesh.derivative(f, a), (matrix - matrix.T) / 2)


@pytest.mark.mpi
@pytest.mark.parametrize("grid", LONG_LINES.values(), ids=LONG_LINES.keys())
def test_derivative_on_a_long_line(grid, comm):
    mesh = Mesh(grid, comm)
    x = mesh.coordinate(0)[None]
    assert np.allclose(mesh.derivative(np.exp(-(x**2)), 0), -2 * x * np.exp(-(x**2)), atol=1e-11)


@pytest.mark.mpi
def test_large_fields_go_through_in_batches(comm):
    grid = Grid(points=[48, 40, 36], extent=[-3, 3], decomposition="cut")
    mesh, fields = Mesh(grid, comm), random_fields(grid, count=4)
    local = local_part(mesh, fields)
    expected = np.fft.fftn(fields.reshape(4, *grid.points), axes=(1, 2, 3), norm="ortho")
    assert np.allclose(mesh.fourier(local), local_part(mesh, expected), rtol=0, atol=1e-12)
    assert np.allclose(mesh.inner(local, local), fields.conj() @ fields.T * grid.dv)


def test_noise_is_white():
    noise = Mesh(Grid(points=[200, 200], extent=[0, 1]), alone()).noise(3, seed=0)
    shifted = np.vstack((noise, np.roll(noise, 1, axis=1), np.ones((1, noise.shape[1]))))
    assert np.allclose(shifted @ shifted.T / noise.shape[1], np.eye(7), atol=0.02)


@pytest.mark.mpi
def test_a_small_grid_is_replicated_and_can_be_synchronised(comm):
    mesh = Mesh(Grid(points=[16, 16], extent=[-4, 4]), comm)
    assert (mesh.comm.size, mesh.local_size, comm.sum(int(mesh.holds_first_copy))) == (1, 256, 1)
    fields = np.full((2, 256), 1.0 + comm.rank)
    mesh.synchronise(fields)
    assert np.all(fields == 1.0)


@pytest.mark.mpi
def test_formulas_and_tables_give_the_same_values(comm, shared_tmp_path):
    grid = Grid(points=[2, 2, 5], extent=[[0, 1], [1, 3], [-1, 1]], decomposition="cut")
    x, y, z = np.meshgrid(*grid.axes, indexing="ij")
    values = x + 2j * y * z + np.sqrt(x**2 + y**2 + z**2)
    if comm.is_root:
        np.save(shared_tmp_path / "values.npy", values)
    comm.barrier()
    mesh = Mesh(grid, comm)
    for source in (Formula("x + 1j*t*y*z + r"), Table(shared_tmp_path / "values.npy"), values):
        assert np.allclose(whole(mesh, mesh.evaluate(source, 2.0)[None]), values.reshape(1, -1))
    with pytest.raises(InputError, match=r"grid\.points"):
        mesh.evaluate(Table(values.T))


@pytest.mark.parametrize(
    ("points", "decomposition", "ranks", "blocks"),
    [
        ([128], "auto", 4, (1,)),
        ([128], "cut", 4, (4,)),
        ([3], "cut", 8, (3,)),
        ([2**20], "auto", 8, (8,)),
        ([64, 64], "auto", 2, (1, 1)),
        ([256, 256], "auto", 1000, (8, 1)),
        ([64, 64, 64], "auto", 2, (2, 1, 1)),
        ([64, 64, 64], "replicate", 2, (1, 1, 1)),
        ([2, 8, 8], "cut", 4, (1, 4, 1)),
        ([16, 16, 16], "cut", 256, (16, 16, 1)),
    ],
)
def test_choice_of_blocks(points, decomposition, ranks, blocks):
    grid = Grid(points=points, extent=[0, 1], decomposition=decomposition)
    assert blocks_per_axis(grid, ranks) == blocks


@given(st.lists(st.integers(2, 9), min_size=1, max_size=3), st.integers(1, 100))
def test_every_point_has_one_owner_on_any_number_of_ranks(points, ranks):
    grid = Grid(points=points, extent=[0, 1], decomposition="cut")
    blocks = blocks_per_axis(grid, ranks)
    owners = np.zeros(points, int)
    for rank in range(ranks):
        owners[Pencils(alone(), blocks).slices(points, rank)] += 1
    assert prod(blocks) <= ranks and np.all(owners == 1)
