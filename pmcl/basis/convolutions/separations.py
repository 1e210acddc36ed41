"""The lattice of separations on which a translation-invariant W is held.

A kernel of shape `lengths` holds W at the offsets 0, 1, …, −2, −1 along each axis, and is cut
across the ranks like the grid. A periodic axis has as many offsets as points. Any other axis has
enough more that no periodic image comes within the range of W.
"""

from collections.abc import Sequence
from itertools import count
from math import prod

import numpy as np

from pmcl.basis.grid.layout import Pencils, shape_of
from pmcl.basis.grid.sampling import Box
from pmcl.basis.grid.spectral import Transform, signed_indices
from pmcl.model.grid import Grid


def fast_length(least: int) -> int:
    """The next length whose only prime factors are 2, 3 and 5."""
    # Not SciPy's next_fast_len: results depend on this length, so it must never change.
    return next(length for length in count(least) if pow(30, length.bit_length(), length) == 0)


def padded_lengths(grid: Grid, reach: Sequence[int] | None = None) -> tuple[int, ...]:
    """The shape of a kernel that vanishes beyond `reach` points; by default, beyond the box."""
    return tuple(
        points if boundary == "periodic" else fast_length(points + extra)
        for points, extra, boundary in zip(
            grid.points, reach or grid.points, grid.boundary, strict=True
        )
    )


class Separations:
    """This rank's part of the offsets of a kernel, and the maps between W(x) and W(k)."""

    def __init__(self, grid: Grid, layout: Pencils, lengths: tuple[int, ...]) -> None:
        self.grid = grid
        self.layout = layout
        self.lengths = lengths
        self.slices = layout.slices(lengths)
        self.shape = shape_of(self.slices)
        # W need not exist beyond the box, where no two points are.
        self.box = Box(
            [
                spacing * np.clip(signed_indices(length, part), 1 - points, points - 1)
                for length, part, points, spacing in zip(
                    lengths, self.slices, grid.points, grid.spacings, strict=True
                )
            ]
        )
        self.transform = Transform(layout, lengths, real=True)
        self._scale = grid.dv * np.sqrt(prod(lengths))

    def spectrum(self, kernel: np.ndarray) -> np.ndarray:
        """W(k) = Σ W(x) exp(−ikx) dV, which is real because W is even. Collective.

        Half a period away two images are equally near, and the real part takes their mean.
        """
        modes = self.transform.forward(kernel[None])
        return self._scale * modes.real.reshape(self.transform.mode_shape)

    def kernel(self, spectrum: np.ndarray) -> np.ndarray:
        """The inverse of `spectrum`. Collective."""
        return self.transform.backward(spectrum[None] / self._scale).reshape(self.shape)

    def at_zero(self, kernel: np.ndarray) -> float:
        """W(0). Collective."""
        return self.layout.comm.sum(float(kernel.flat[0]) if self.layout.comm.is_root else 0.0)
