"""What is refused before a run, and what is warned of during one."""

import numpy as np
import pytest

from pmcl.basis.grid.mesh import Mesh
from pmcl.basis.grid.resolution import grid_warnings
from pmcl.errors import InputError, RunError
from pmcl.model.formulas.formula import Formula
from pmcl.model.grid import Grid
from pmcl.system import System
from pmcl.terms.sums.checks import check_on_grid, term_warnings
from pmcl.terms.sums.one_body import GridOneBody

pytestmark = pytest.mark.mpi


def cut_mesh(comm, dimensions, points=8, half_width=4, boundary="open"):
    extent = [-half_width, half_width]
    grid = Grid(points=[points] * dimensions, extent=extent, boundary=boundary)
    return Mesh(grid.replace(decomposition="cut"), comm)


@pytest.mark.parametrize(
    ("dimensions", "terms", "message"),
    [
        (1, {"trap": "1/(x - 3)"}, r"system\.trap is not finite at x = 3\."),
        (2, {"trap": "1/r"}, r"system\.trap is not finite at x = 0, y = 0\."),
        (1, {"trap": "x/(t - 1)"}, r"system\.trap is not finite at x = -4, t = 1\."),
        (1, {"trap": lambda x: 1j * (x > 2)}, r"system\.trap is not real at x = 3\."),
        (1, {"trap": np.r_[np.zeros(7), np.nan]}, r"system\.trap is not finite at x = 3\."),
        (1, {"contact": "1/(2 - t)"}, r"system\.contact is inf at t = 2\."),
        (3, {"dipolar": lambda t: 1j * t}, r"system\.dipolar is 1j at t = 1\."),
        (1, {"pair": "1/r"}, r"system\.pair is not finite at x = 0\..*sqrt"),
        (2, {"pair": "1/r**2"}, r"system\.pair is not finite.*sqrt"),
        (3, {"pair": "1/r**12 - 1/r**6"}, r"system\.pair is not finite.*sqrt"),
        (2, {"pair": "1/sqrt(x**2 + y**2)"}, r"written in r"),
        (2, {"pair": "x**2/r**2"}, r"system\.pair is not finite at x = 0, y = 0\."),
        (2, {"pair": "1/(r - 5)"}, r"system\.pair is not finite"),
        (1, {"pair": "exp(-(x - 1)**2)"}, r"system\.pair is not symmetric"),
        (3, {"pair": "exp(-r**2)*(1 + t*z)"}, r"system\.pair is not symmetric"),
        (1, {"kernel": "x1 - 2*x2"}, r"system\.kernel is not symmetric"),
        (1, {"kernel": "1/abs(x1 - x2)"}, r"system\.kernel is not finite at x1 = -4, x2 = -4\."),
        (1, {"trap": "1/x", "pair": "x"}, r"system\.trap .*\nsystem\.pair"),
    ],
)
def test_every_rank_refuses(dimensions, terms, message, comm):
    with pytest.raises(InputError, match=message):
        check_on_grid(System(particles=2, **terms), cut_mesh(comm, dimensions), [0, 1, 2])


@pytest.mark.parametrize(
    ("dimensions", "terms"),
    [
        (1, {"trap": lambda x: x + 0j, "pair": "sin(x)/x", "kernel": "x1*x2*t"}),
        (1, {"pair": "sqrt(49.5 - r**2)"}),
        (2, {"pair": "exp(-r**2 + x*y)", "contact": "t"}),
        (3, {"pair": "t/r", "dipolar": 1, "dipolar_cutoff": 100}),
    ],
)
def test_sound_input_passes(dimensions, terms, comm):
    assert check_on_grid(System(particles=2, **terms), cut_mesh(comm, dimensions), [0, 1]) is None


def test_a_cutoff_past_the_nearest_image_is_refused(comm):
    system = System(particles=2, dipolar=1, dipolar_cutoff=5)
    with pytest.raises(InputError, match=r"dipolar_cutoff.*at most 4"):
        check_on_grid(system, cut_mesh(comm, 3, boundary="periodic"), [0])


def test_a_trap_that_fails_during_a_run_says_when(comm):
    one_body = GridOneBody(System(particles=1, trap="x*sqrt(1 - t)"), cut_mesh(comm, 1))
    with pytest.raises(RunError, match=r"t = 1\.5"):
        one_body.trap(1.5)


@pytest.mark.parametrize(
    ("orbital", "boundary", "expected"),
    [
        ("exp(-r**2/2)", "open", {}),
        ("exp(-x**2/2 - (y - 2.5)**2/2)", "open", {"edge": "along y "}),
        ("exp(-x**2/2)", "periodic", {}),
        ("exp(-r**2/2 + 6j*x)", "open", {"spectrum": "along x "}),
        ("exp(-8*r**2)", "walls", {"spectrum": "along x and y "}),
    ],
)
def test_grid_warnings_name_the_axis(orbital, boundary, expected, comm):
    mesh = cut_mesh(comm, 2, points=32, half_width=6, boundary=boundary)
    found = grid_warnings(mesh, mesh.evaluate(Formula(orbital))[None] + 0j, np.array([[5.0]]))
    assert found.keys() == expected.keys()
    assert all(expected[kind] in message and "grid." in message for kind, message in found.items())


def test_an_orbital_counts_by_its_occupation(comm):
    mesh = cut_mesh(comm, 1, points=32, half_width=6)
    orbitals = np.vstack((mesh.evaluate(Formula("exp(-x**2/2)")), mesh.noise(1, seed=0)))
    assert not grid_warnings(mesh, orbitals, np.diag([10, 1e-10]))
    assert grid_warnings(mesh, orbitals, np.diag([10, 1e-2])).keys() == {"edge", "spectrum"}


@pytest.mark.parametrize(
    ("dimensions", "terms", "orbitals", "expected"),
    [
        (1, {"contact": 1}, 4, set()),
        (2, {"contact": 1}, 1, set()),
        (2, {"contact": 1}, 2, {"contact"}),
        (3, {"pair": "exp(-r**2)"}, 2, set()),
        (3, {"pair": "1/r"}, 2, set()),
        (1, {"pair": "1/(r + 1e-9)"}, 1, {"pair"}),
        (2, {"pair": "exp(-100*r**2)"}, 1, {"pair"}),
    ],
)
def test_interactions_that_depend_on_the_grid(dimensions, terms, orbitals, expected):
    grid = Grid(points=[32] * dimensions, extent=[-4, 4])
    assert term_warnings(System(particles=5, **terms), grid, orbitals).keys() == expected
