"""The predicted workspace against the memory that the operators really take."""

import pytest

from pmcl.model.grid import Grid
from pmcl.system import System
from pmcl.terms.sums.footprint import workspace_bytes
from support.meshes import predicted_over_peak


@pytest.mark.parametrize(
    "terms",
    [{"contact": 1}, {"pair": "exp(-r**2)"}, {"pair": "exp(-r**4)"}, {"dipolar": 1, "contact": 1}],
)
def test_workspace_is_predicted(terms):
    system, grid = System(particles=2, trap="r**2", **terms), Grid(points=[48] * 3, extent=[-8, 8])
    assert 0.75 < predicted_over_peak(system, grid) < 1.5


def test_a_huge_grid_is_sized_without_being_built():
    system, grid = System(particles=2, pair="exp(-r**4)"), Grid(points=[2048] * 3, extent=[-8, 8])
    assert workspace_bytes(system, grid, 1) / workspace_bytes(system, grid, 16384) > 15000
