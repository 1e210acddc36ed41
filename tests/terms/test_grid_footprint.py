"""The predicted workspace against the memory that the operators really take."""

import tracemalloc

import pytest

from pmcl.basis.grid.mesh import Mesh
from pmcl.model.grid import Grid
from pmcl.model.system import System
from pmcl.parallel.comm import alone
from pmcl.terms.sums.footprint import workspace_bytes
from pmcl.terms.sums.interaction import GridInteraction
from pmcl.terms.sums.one_body import GridOneBody


def use_every_operator(system, mesh, field, orbital):
    one_body, interaction = GridOneBody(system, mesh), GridInteraction(system, mesh)
    stiff = one_body.stiff_part(0.0)
    one_body.apply(orbital, 0.0)
    stiff.from_modes(stiff.to_modes(orbital))
    for version in (interaction, interaction.softened(0.5 * interaction.needs_horizon)):
        version.convolve(field, 0.0)
        version.convolve_squared(field, 0.0)


@pytest.mark.parametrize(
    "terms",
    [{"contact": 1}, {"pair": "exp(-r**2)"}, {"pair": "exp(-r**4)"}, {"dipolar": 1, "contact": 1}],
)
def test_workspace_is_predicted(terms):
    system, grid = System(particles=2, trap="r**2", **terms), Grid(points=[48] * 3, extent=[-8, 8])
    small = Mesh(grid.replace(points=4), alone())
    use_every_operator(system, small, small.noise(1, 0), small.noise(1, 0) + 0j)  # Lazy imports.
    mesh = Mesh(grid, alone())
    field = mesh.noise(1, seed=0)
    orbital = field + 0j
    tracemalloc.start()
    try:
        use_every_operator(system, mesh, field, orbital)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.75 < workspace_bytes(system, grid, 1) / peak < 1.5


def test_a_huge_grid_is_sized_without_being_built():
    system, grid = System(particles=2, pair="exp(-r**4)"), Grid(points=[2048] * 3, extent=[-8, 8])
    assert workspace_bytes(system, grid, 1) / workspace_bytes(system, grid, 16384) > 15000
