"""The grid's axes in position and in momentum."""

from dataclasses import dataclass

import numpy as np

from pmcl.model.grid import Grid


@dataclass(frozen=True)
class Representation:
    """Position or momentum: the names and the values of the axes."""

    name: str
    prefix: str  # Of the datasets' names.
    names: tuple[str, ...]
    radius: str
    units: str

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


POSITION = Representation("position", "", ("x", "y", "z"), "r", "length")
MOMENTUM = Representation("momentum", "momentum_", ("kx", "ky", "kz"), "k", "1/length")
