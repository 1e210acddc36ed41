"""Convolutions against the dense matrix W(x, x'), and against closed forms."""

import numpy as np
import pytest
from scipy.signal import fftconvolve
from scipy.special import erfc, gamma

from pmcl.basis.grid.mesh import Mesh
from pmcl.model.formulas.formula import Formula
from pmcl.model.grid import Grid
from pmcl.system import System
from pmcl.terms.sums.interaction import GridInteraction
from support.dipolar_gaussian import gaussian_dipolar_energy
from support.first_quantised import DenseModel
from support.meshes import (
    AWKWARD,
    assert_acts_as,
    local_part,
    on_awkward_grids,
    random_fields,
    whole,
)

pytestmark = pytest.mark.mpi

TERMS = {
    "contact": {"contact": "0.5 + t"},
    "gaussian": {"pair": "0.4*exp(-(2 + t)*r**2)", "contact": -0.3},
    "short range": {"pair": "max(0, 2.5 - r)**2"},
    "long range": {"pair": "0.1*r**2 + 1/(1 + x**2 + t*r)", "contact": "t"},
}


def assert_matches_dense(system, grid, comm, tolerance=1e-12):
    mesh, dense = Mesh(grid, comm), DenseModel(system, grid)
    interaction = GridInteraction(system, mesh)
    for t in (0.0, 0.7):
        w = dense.w(t)
        assert_acts_as(mesh, lambda f, t=t: interaction.convolve(f, t), w * grid.dv, tolerance)
        squared = w**2 * grid.dv
        assert_acts_as(mesh, lambda f, t=t: interaction.convolve_squared(f, t), squared, tolerance)


def matrix_of(mesh, operation):
    """W(x, x') as an operation applies it."""
    return whole(mesh, operation(local_part(mesh, np.eye(mesh.grid.size)), 0.3)).T / mesh.dv


@pytest.mark.parametrize("terms", TERMS.values(), ids=TERMS.keys())
@on_awkward_grids
def test_contact_and_pair(grid, terms, comm):
    assert_matches_dense(System(particles=2, **terms), grid, comm)


@pytest.mark.parametrize("name", ["plane", "box"])
def test_a_pair_that_is_not_even_along_each_axis(name, comm):
    system = System(particles=2, pair="exp(-r**2 - x*y)")
    assert_matches_dense(system, AWKWARD[name], comm)


@pytest.mark.parametrize("others", [{}, {"contact": 0.2, "pair": "exp(-r)"}])
@pytest.mark.parametrize("name", ["open", "walls", "two points", "long line"])
def test_general_kernel(name, others, comm):
    system = System(particles=2, kernel="cos(x1*x2 + t) + x1 + x2", **others)
    assert_matches_dense(system, AWKWARD[name], comm)


@pytest.mark.parametrize("name", ["open", "plane"])
def test_a_formula_that_reads_zero_over_zero_takes_its_limit(name, comm):
    mesh = Mesh(AWKWARD[name], comm)
    interaction = GridInteraction(System(particles=2, pair="(1 - exp(-2*r))/r"), mesh)
    assert np.allclose(np.diag(matrix_of(mesh, interaction.convolve)), 2, rtol=0, atol=1e-8)


@pytest.mark.parametrize("horizon", [0.0, 0.4])
@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("walls", {"contact": "1 + t"}),
        ("open", {"contact": 0.5, "pair": "exp(-r**2)", "kernel": "sin(x1*x2)"}),
        ("strip", {"contact": 0.5, "pair": "exp(-r**2 - x*y)"}),
        ("two planes", {"contact": 0.5, "dipolar": "1 + t", "polarisation": [1, 2, 3]}),
        ("two planes", {"pair": "exp(-t*r)", "dipolar": 1, "dipolar_cutoff": 2.5}),
    ],
)
def test_w_is_symmetric_and_its_square_is_taken_point_by_point(name, terms, horizon, comm):
    mesh = Mesh(AWKWARD[name], comm)
    interaction = GridInteraction(System(particles=2, **terms), mesh).softened(horizon)
    w = matrix_of(mesh, interaction.convolve)
    assert np.allclose(w, w.T, rtol=0, atol=1e-13)
    assert np.allclose(matrix_of(mesh, interaction.convolve_squared), w**2, rtol=0, atol=1e-13)


@pytest.mark.parametrize("points", [[12], [300], [6, 5]])
def test_softening_damps_each_plane_wave(points, comm):
    grid = Grid(points=points, extent=[0, 2 * np.pi], boundary="periodic", decomposition="cut")
    mesh = Mesh(grid, comm)
    interaction = GridInteraction(System(particles=2, mass=2, contact=0.5, pair="exp(-r)"), mesh)
    wave = np.exp(2j * mesh.coordinate(0))[None]
    damped = interaction.convolve(wave, 0.0) / np.sqrt(1 + (0.3 * 2**2 / 2) ** 2)
    assert np.allclose(interaction.softened(0.3).convolve(wave, 0.0), damped, rtol=0, atol=1e-13)


def test_what_an_interaction_says_of_itself(comm):
    def made_of(**terms):
        return GridInteraction(System(particles=2, **terms), Mesh(AWKWARD["open"], comm))

    assert made_of().is_zero and not made_of(pair="r").is_zero
    assert made_of(contact=1).needs_horizon and not made_of(pair="r").needs_horizon
    assert made_of(kernel="t").depends_on_time and not made_of(kernel="x1*x2").depends_on_time
    for interaction, horizon in ((made_of(contact=1), 0.0), (made_of(kernel="x1*x2"), 0.5)):
        assert interaction.softened(horizon) is interaction


@pytest.mark.parametrize(
    ("widths", "direction", "boundary", "cutoff"),
    [
        ((1, 1, 2), (0, 0, 1), "open", None),
        ((2, 1.5, 0.3), (1, -2, 2), "walls", None),
        ((1, 1.2, 0.8), (1, 1, 0), "open", 14.0),
    ],
)
def test_dipolar_energy_of_an_anisotropic_gaussian(widths, direction, boundary, cutoff, comm):
    extent = [[-6.5 * width, 6.5 * width] for width in widths]
    mesh = Mesh(Grid(points=24, extent=extent, boundary=boundary, decomposition="cut"), comm)
    system = System(particles=2, dipolar=0.7, polarisation=direction, dipolar_cutoff=cutoff)
    exponent = sum((mesh.coordinate(axis) / width) ** 2 for axis, width in enumerate(widths))
    density = np.exp(-exponent / 2)[None] / ((2 * np.pi) ** 1.5 * np.prod(widths))
    energy = mesh.inner(density, GridInteraction(system, mesh).convolve(density, 0.0)).item()
    assert energy == pytest.approx(0.7 * gaussian_dipolar_energy(widths, direction), rel=1e-8)


def test_dipoles_on_a_periodic_axis_meet_their_nearest_image(comm):
    boundary = ["open", "open", "periodic"]
    grid = Grid(points=[16, 16, 96], extent=[[-4, 4], [-4, 4], [0, 48]], boundary=boundary)
    mesh = Mesh(grid.replace(decomposition="cut"), comm)
    x, y, z = map(mesh.coordinate, range(3))
    clouds = np.exp(-(x**2) - y**2 - (z - np.array([[5], [41]])) ** 2) / np.pi**1.5
    field = GridInteraction(System(particles=2, dipolar=1), mesh).convolve(clouds[:1], 0.0)
    assert mesh.inner(clouds[1:], field).item() == pytest.approx(-2 / 12**3, rel=1e-6)


@pytest.mark.parametrize(
    ("pair", "dimensions", "boundary", "exact"),
    [
        ("1/sqrt(r)", 1, "open", gamma(0.25) / gamma(0.5) / np.sqrt(2)),
        ("1/r", 2, "open", np.sqrt(np.pi) / 2),
        ("-log(r)", 2, "walls", np.euler_gamma / 2 - np.log(2)),
        ("1/r", 3, "open", 1 / np.sqrt(np.pi)),
        ("exp(-r)/r", 3, "open", 1 / np.sqrt(np.pi) - np.e * erfc(1)),
        ("1/r**2", 3, "open", 0.5),
    ],
)
def test_energy_of_a_gaussian_with_a_singular_pair(pair, dimensions, boundary, exact, comm):
    grid = Grid(points=[26, 24, 25][:dimensions], extent=[-7, 7], boundary=boundary)
    mesh = Mesh(grid.replace(decomposition="cut"), comm)
    density = mesh.evaluate(Formula("exp(-r**2/2)"))[None] / (2 * np.pi) ** (dimensions / 2)
    interaction = GridInteraction(System(particles=2, pair=pair), mesh)
    assert interaction.needs_horizon
    energy = mesh.inner(density, interaction.convolve(density, 0.0)).item()
    assert energy == pytest.approx(exact, rel=1e-8)


def test_a_singular_pair_on_a_short_ring_meets_only_the_nearest_image(comm):
    grid = Grid(points=[24, 32], extent=[[-3, 3], [0, 8]], boundary=["open", "periodic"])
    mesh = Mesh(grid.replace(decomposition="cut"), comm)
    density = mesh.evaluate(Formula("exp(-4*(x**2 + (y - 4)**2))"))[None] * 4 / np.pi
    field = GridInteraction(System(particles=2, pair="1/r"), mesh).convolve(density, 0.0)
    assert mesh.inner(density, field).item() == pytest.approx(np.sqrt(2 * np.pi), rel=1e-7)


@pytest.mark.parametrize("pair", ["exp(-r**4)", "1/(1 + r**6)"])
@pytest.mark.parametrize("points", [[40, 36, 42], [1031]])
def test_a_large_grid_against_scipy(points, pair, comm):
    grid = Grid(points=points, extent=[-5, 5], decomposition="cut")
    mesh, fields = Mesh(grid, comm), random_fields(grid, count=2, dtype=float)
    offsets = np.ix_(*(np.r_[x[0] - x[:0:-1], x - x[0]] for x in grid.axes))
    kernel = Formula(pair)(r=np.sqrt(sum(offset**2 for offset in offsets))) * grid.dv
    expected = [fftconvolve(field.reshape(grid.points), kernel, "same") for field in fields]
    result = GridInteraction(System(particles=2, pair=pair), mesh).convolve(
        local_part(mesh, fields), 0
    )
    assert np.allclose(result, local_part(mesh, np.array(expected)), rtol=0, atol=1e-13)
