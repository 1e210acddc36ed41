"""A pair formula on the lattice of separations: its values, its range and its symmetry."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from pmcl.basis.convolutions.separations import Separations
from pmcl.basis.convolutions.singular import is_integrable, radial_correction
from pmcl.basis.grid.layout import Layout, spread
from pmcl.basis.grid.sampling import Block, filled, real_values, refuse_together
from pmcl.model.formulas.formula import Formula
from pmcl.model.grid import Grid
from pmcl.parallel.comm import Comm, alone

_ROUNDING = np.finfo(float).eps
_SINGULAR = (
    "Only a singularity at r = 0 can be integrated, in a formula written in r that grows more "
    "slowly than 1/r in 1D, 1/r² in 2D or 1/r³ in 3D. Otherwise give W a core as wide as the grid "
    'spacing, as in "1/sqrt(r**2 + 0.1**2)".'
)


@dataclass(frozen=True)
class Survey:
    """What makes a convolution with W cheap."""

    reach: tuple[int, ...]  # Beyond this many points along each axis, W is below rounding error.
    factors: list[np.ndarray] | None  # W = Π_a factors[a][|offset_a|], if it is such a product.


class Pair:
    """W(x − x', t), given as a formula."""

    def __init__(self, formula: Formula, grid: Grid) -> None:
        self._formula = formula
        self._grid = grid
        self._is_radial = formula.variables <= {"r", "t"}

    def kernel(self, separations: Separations, t: float) -> np.ndarray:
        """W on this rank's separations. Collective."""
        values = self._values(separations.block, separations.layout.comm, t)
        if self.is_singular(t):
            values += radial_correction(lambda radii: self._radial(radii, t), separations)
        return values

    def is_singular(self, t: float) -> bool:
        """Whether W is infinite at r = 0, in a way that can be integrated."""
        return (
            self._is_radial
            and not np.isfinite(self._formula(r=0.0, t=t))
            and np.isnan(self._limit_at_zero(t))
            and is_integrable(lambda radii: self._radial(radii, t), self._grid)
        )

    def _radial(self, radii: np.ndarray, t: float) -> np.ndarray:
        return filled(self._formula(r=radii, t=t), radii.shape).real

    def _block(self, offsets: Sequence[np.ndarray]) -> Block:
        return Block(
            [index * step for index, step in zip(offsets, self._grid.spacings, strict=True)]
        )

    def _values(self, block: Block, comm: Comm, t: float) -> np.ndarray:
        values = block.evaluate(self._formula, t)
        if not np.isfinite(values).all():
            origin = np.ix_(*(np.flatnonzero(axis == 0) for axis in block.coordinates))
            if not np.isfinite(values[origin]).all():
                values[origin] = 0.0 if self.is_singular(t) else self._limit_at_zero(t)
        return real_values(values, block, comm, "system.pair", t, _SINGULAR)

    def _limit_at_zero(self, t: float) -> float:
        """W(0) where the formula reads 0/0, as sin(r)/r does. NaN if there is no limit."""
        spacing, dimensions = min(self._grid.spacings), self._grid.dimensions
        steps = np.arange(1.0, 7.0)
        radii = spacing * np.array([*(0.01 * steps), 1e-4, 1.0])
        limits = []
        for axis in range(dimensions):
            line = Block([radii if other == axis else np.zeros(1) for other in range(dimensions)])
            values = line.evaluate(self._formula, t).real.reshape(-1)
            if not np.isfinite(values).all():
                return np.nan
            limits.append(np.polyfit(steps, values[:-2], len(steps) - 1)[-1])
            scale = np.abs(values[[0, -1]]).max()
            if max(abs(limits[-1] - values[-2]), abs(limits[-1] - limits[0])) > 1e-3 * scale:
                return np.nan
        return float(np.mean(limits))

    def _distinct_offsets(self, layout: Layout) -> list[np.ndarray]:
        """This rank's part of the separations that occur, less those known by symmetry."""
        ranges = []
        for axis, (points, boundary) in enumerate(
            zip(self._grid.points, self._grid.boundary, strict=True)
        ):
            last = points // 2 if boundary == "periodic" else points - 1
            ranges.append(np.arange(0 if self._is_radial or axis == 0 else -last, last + 1))
        slices = layout.slices([len(offsets) for offsets in ranges])
        return [offsets[part] for offsets, part in zip(ranges, slices, strict=True)]

    def axis_lines(self, t: float) -> list[np.ndarray]:
        """W at the offsets 0…n−1 along each axis, by the nearest image on a periodic one."""
        lines = []
        for axis, points in enumerate(self._grid.points):
            offsets = [np.zeros(1, int)] * self._grid.dimensions
            offsets[axis] = np.arange(points)
            if self._grid.boundary[axis] == "periodic":
                offsets[axis] = np.minimum(offsets[axis], points - offsets[axis])
            lines.append(self._values(self._block(offsets), alone(), t).reshape(-1))
        return lines

    def survey(self, layout: Layout, t: float) -> Survey:
        """Collective."""
        comm, dimensions = layout.comm, self._grid.dimensions
        offsets = self._distinct_offsets(layout)
        values = self._values(self._block(offsets), comm, t)
        floor = _ROUNDING * comm.max(float(np.abs(values).max(initial=0.0)))
        matters = np.abs(values) > floor / 8
        reach = [
            np.abs(index[matters.any(tuple(set(range(dimensions)) - {axis}))]).max(initial=0)
            for axis, index in enumerate(offsets)
        ]
        factors = None
        lines = self.axis_lines(t) if dimensions > 1 else []
        if lines and abs(lines[0][0]) > floor:
            factors = [lines[0], *(line / line[0] for line in lines[1:])]
            values -= prod(
                spread(factors[axis][np.abs(index)], axis, dimensions)
                for axis, index in enumerate(offsets)
            )
            if comm.any(np.abs(values).max(initial=0.0) > 8 * floor):
                factors = None
        return Survey(tuple(comm.max(np.array(reach)).tolist()), factors)

    def check(self, layout: Layout, t: float) -> None:
        """Raises BadValueError unless W is finite, real and even. Collective."""
        offsets = self._distinct_offsets(layout)
        block = self._block(offsets)
        values = self._values(block, layout.comm, t)
        if not self._is_radial:
            mirrored = self._values(self._block([-index for index in offsets]), layout.comm, t)
            cure = "Bosons need W(x) = W(−x): write it in r, abs(x) or even powers."
            require_symmetry(values, mirrored, block, layout.comm, "system.pair", cure)


def require_symmetry(
    values: np.ndarray, swapped: np.ndarray, block: Block, comm: Comm, key: str, cure: str
) -> None:
    """Raises BadValueError unless W is the same with its two particles swapped. Collective."""
    scale = comm.max(float(np.abs(values).max(initial=0.0)))
    difference, message = np.abs(values - swapped), None
    if difference.max(initial=0.0) > 1e-10 * scale:
        worst = int(np.argmax(difference))
        message = (
            f"{key} is not symmetric: it is {values.flat[worst]:.12g} at {block.point(worst)}, "
            f"but {swapped.flat[worst]:.12g} with the two particles swapped. {cure}"
        )
    refuse_together(comm, message)
