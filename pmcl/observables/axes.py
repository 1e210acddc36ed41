"""The grid's axes in position and in momentum, and where on them a correlation is taken."""

from dataclasses import dataclass

import numpy as np

from pmcl.model.grid import Grid
from pmcl.model.output import Output


@dataclass(frozen=True)
class Picture:
    """Position or momentum: the names and the values of the axes."""

    prefix: str
    names: tuple[str, ...]
    radius: str
    units: str
    reference_key: str

    @staticmethod
    def of_observable(name: str) -> tuple["Picture", str]:
        """ "momentum_g2" is (MOMENTUM, "g2"), and "g2" is (POSITION, "g2")."""
        picture = MOMENTUM if name.startswith(MOMENTUM.prefix) else POSITION
        return picture, name.removeprefix(picture.prefix)

    def dims(self, grid: Grid) -> tuple[str, ...]:
        return self.names[: grid.dimensions]

    def variables(self, grid: Grid) -> set[str]:
        return {*self.dims(grid), self.radius}

    def axes(self, grid: Grid) -> tuple[np.ndarray, ...]:
        """x as on the grid, or k = 2π j/(n dx) ascending, with j = −⌊n/2⌋ … ⌈n/2⌉ − 1."""
        if self is POSITION:
            return tuple(grid.axes)
        return tuple(
            2 * np.pi * (np.arange(count) - count // 2) / (count * spacing)
            for count, spacing in zip(grid.points, grid.spacings, strict=True)
        )

    def extent(self, grid: Grid) -> tuple[tuple[float, float], ...]:
        if self is POSITION:
            return tuple(grid.extent)
        return tuple((-np.pi / spacing, np.pi / spacing) for spacing in grid.spacings)

    def cell_volume(self, grid: Grid) -> float:
        if self is POSITION:
            return grid.dv
        return (2 * np.pi) ** grid.dimensions / (grid.size * grid.dv)

    def density_units(self, grid: Grid) -> str:
        return f"length^{-grid.dimensions if self is POSITION else grid.dimensions}"


POSITION = Picture("", ("x", "y", "z"), "r", "length", "reference_point")
MOMENTUM = Picture("momentum_", ("kx", "ky", "kz"), "k", "1/length", "reference_momentum")


def pair_points(output: Output, grid: Grid, picture: Picture) -> tuple[int | None, tuple[int, ...]]:
    """(axis, index): g1 and g2 take all pairs on the line along `axis` through that grid point.

    With no axis they pair that point with every other one.
    """
    given = getattr(output, picture.reference_key)
    point = (0.0,) * grid.dimensions if given is None else given
    index = tuple(
        int(np.argmin(np.abs(values - value)))
        for values, value in zip(picture.axes(grid), point, strict=True)
    )
    if output.cut is not None:
        return POSITION.names.index(output.cut), index
    return (0 if grid.dimensions == 1 and given is None else None), index
