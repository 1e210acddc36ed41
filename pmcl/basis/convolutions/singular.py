"""The kernel of a W that is infinite at r = 0, exact for any density that the grid resolves.

Such a W is split into a smooth part, which can be sampled, and a short core with the singularity,
which enters by its exact Fourier transform.
"""

from collections.abc import Callable
from math import ceil, hypot

import numpy as np

from pmcl.basis.convolutions.separations import Separations, padded_lengths
from pmcl.basis.grid.sampling import Box
from pmcl.model.grid import Grid

Radial = Callable[[np.ndarray], np.ndarray]

# The core fades over this many grid spacings. Sampling the smooth part then aliases by
# exp(−(2.5π/2)²) = 2e-7 at the highest wave number, and by 1e-15 at half of it.
_SPACINGS_PER_WIDTH = 2.5
# After this many widths erfc has fallen to 1e-14.
FADED = 5.5
# The integral towards r = 0 is taken over this many intervals, each half as long as the last.
_HALVINGS = 200


def core_width(grid: Grid) -> float:
    return _SPACINGS_PER_WIDTH * max(grid.spacings)


def lengths_with_room(grid: Grid, radius: float = 0.0) -> tuple[int, ...]:
    """The shape of a kernel with room for the box, for a core's fading, and for `radius`."""
    radius = max(radius, FADED * core_width(grid))
    pairs = zip(grid.points, grid.spacings, strict=True)
    return padded_lengths(grid, [max(points, ceil(radius / spacing)) for points, spacing in pairs])


def core_correction(
    separations: Separations,
    core: Callable[[Box], np.ndarray],
    radius: float,
    spectrum: np.ndarray,
) -> np.ndarray:
    """What turns the samples of a core, zero beyond `radius`, into the kernel of its spectrum.

    Both are summed over all periodic images, so their difference has none. Collective.
    """
    correction = separations.kernel(spectrum)
    places, coordinates = [], []
    for mine, length, spacing in zip(
        separations.slices, separations.lengths, separations.grid.spacings, strict=True
    ):
        offsets = np.arange(-int(radius / spacing), int(radius / spacing) + 1)
        offsets = offsets[(mine.start <= offsets % length) & (offsets % length < mine.stop)]
        places.append(offsets % length - mine.start)
        coordinates.append(offsets * spacing)
    np.subtract.at(correction, np.ix_(*places), core(Box(coordinates)))
    return correction


def is_integrable(potential: Radial, grid: Grid) -> bool:
    """Whether ∫ |W(r)| dV converges at r = 0, fast enough to be summed to rounding error."""
    radii = min(grid.spacings) * 0.5 ** np.arange(_HALVINGS)
    with np.errstate(all="ignore"):
        shells = np.abs(potential(radii)) * radii**grid.dimensions
    return bool(np.isfinite(shells).all() and shells[-1] <= 1e-12 * shells.max())


def radial_correction(potential: Radial, separations: Separations) -> np.ndarray:
    """What to add to the samples of an integrable W(r), taken as zero at r = 0. Collective."""
    from scipy.interpolate import make_interp_spline
    from scipy.special import erfc, j0

    grid = separations.grid
    width = core_width(grid)
    radius, highest = 2 * FADED * width, hypot(*(np.pi / step for step in grid.spacings))

    def core(radii: np.ndarray) -> np.ndarray:
        values = np.zeros_like(radii)
        inside = (radii > 0) & (radii < radius)
        values[inside] = potential(radii[inside]) * erfc(radii[inside] / width - FADED) / 2
        return values

    radii, weights = _radial_quadrature(1 / highest, radius)
    wave_numbers = np.linspace(0, highest, ceil(4 * highest * radius))
    # The area of the unit sphere, and the mean of exp(ik·r) over it.
    sphere, mean_wave = {
        1: (2.0, np.cos),
        2: (2 * np.pi, j0),
        3: (4 * np.pi, lambda phase: np.sinc(phase / np.pi)),
    }[grid.dimensions]
    weights *= sphere * radii ** (grid.dimensions - 1) * core(radii)
    table = [mean_wave(k * radii) @ weights for k in wave_numbers]
    modes = np.sqrt(separations.transform.squared_wave_number(grid.spacings))
    spectrum = make_interp_spline(wave_numbers, table, k=7)(modes)
    return core_correction(separations, lambda box: core(box.radius()), radius, spectrum)


def _radial_quadrature(step: float, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on intervals that shrink geometrically towards r = 0."""
    inner = step * 0.5 ** np.arange(_HALVINGS, 0, -1)
    edges = np.concatenate((inner, np.arange(step, radius + step, step)))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()
