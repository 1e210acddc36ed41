"""The kernel of (1 − 3cos²θ)/r³, exact for any density that the grid resolves.

It cannot be sampled at r = 0, and its transform (4π/3)(3cos²θ_k − 1) would bring in periodic
images. So it is truncated: by default at the separations that the box holds, or else on a sphere.
"""

from math import ceil, hypot

import numpy as np

from pmcl.model.grid import Grid
from pmcl.model.system import System
from pmcl.space.axis_matrices import odd_wave_numbers
from pmcl.space.layout import spread
from pmcl.space.sampling import BadValueError, Block
from pmcl.space.separations import Separations, padded_lengths

# The width at which 1/r is split, in grid spacings. Sampling the smooth part then aliases by
# exp(−(2.5π/2)²) = 2e-7 at the highest wave number, and by 1e-15 at half of it.
_WIDTH = 2.5
# The range of the singular part in those widths, where erfc has fallen to 1e-14.
_RANGE = 5.5


def _cutoff(system: System, grid: Grid) -> float | None:
    """The radius of truncation, unless it lies beyond every separation."""
    if system.dipolar_cutoff is None:
        return None
    sides = [(end - start) for start, end in grid.extent]
    periods = [side for side, kind in zip(sides, grid.boundary, strict=True) if kind == "periodic"]
    if periods and system.dipolar_cutoff > min(periods) / 2 * (1 + 1e-12):
        raise BadValueError(
            f"system.dipolar_cutoff = {system.dipolar_cutoff:g} reaches past the nearest image. "
            f"Make it at most {min(periods) / 2:g}, half the shortest period, or leave it out."
        )
    return system.dipolar_cutoff if system.dipolar_cutoff < hypot(*sides) else None


def dipolar_lengths(system: System, grid: Grid) -> tuple[int, ...]:
    """The shape of the kernel: room for the box, and for the part that is known by its spectrum."""
    reach = _cutoff(system, grid) or _RANGE * _WIDTH * max(grid.spacings)
    pairs = zip(grid.points, grid.spacings, strict=True)
    return padded_lengths(grid, [max(points, ceil(reach / spacing)) for points, spacing in pairs])


def dipolar_kernel(system: System, separations: Separations) -> np.ndarray:
    """The kernel for c = 1 on this rank's separations. Collective."""
    grid = separations.grid
    squares = separations.transform.squared_wave_number(grid.spacings)
    cosines = _along_dipoles_squared(separations, system.polarisation) / np.maximum(squares, 1e-300)
    if cutoff := _cutoff(system, grid):
        return separations.kernel(_truncated_spectrum(np.sqrt(squares) * cutoff, cosines))
    # W = −∂²(1/r) − (4π/3)δ, with ∂ along the dipoles, and 1/r = erf(r/a)/r + erfc(r/a)/r.
    # The first part is smooth enough to sample, and the second too short to meet its images.
    width = _WIDTH * max(grid.spacings)
    singular = 4 * np.pi * (-cosines * np.expm1(-squares * width**2 / 4) - 1 / 3)
    del squares, cosines
    kernel = separations.kernel(singular)
    kernel += _smooth_part(separations, system.polarisation, width)
    return kernel


def _along_dipoles_squared(separations: Separations, direction: tuple[float, ...]) -> np.ndarray:
    """(k · e)². A Nyquist mode has no sign, so it adds nothing to the cross terms."""
    transform, spacings = separations.transform, separations.grid.spacings
    signed = [
        spread(odd_wave_numbers(separations.lengths[axis], spacings[axis], part), axis, 3)
        for axis, part in enumerate(transform.mode_slices)
    ]
    whole = [transform.wave_number(axis, spacings[axis]) for axis in range(3)]
    return _projection_squared(direction, whole, signed)


def _projection_squared(
    direction: tuple[float, ...], vector: list[np.ndarray], signed: list[np.ndarray]
) -> np.ndarray:
    """(v · e)², averaged over both signs of each component that `signed` has set to zero."""
    total = np.square(sum(e * v for e, v in zip(direction, signed, strict=True)))
    for e, whole, part in zip(direction, vector, signed, strict=True):
        total += e**2 * (whole**2 - part**2)
    return total


def _truncated_spectrum(phase: np.ndarray, cosines: np.ndarray) -> np.ndarray:
    """(4π/3)(3cos²θ − 1)(1 − 3 j₁(kR)/kR), for phase = kR."""
    from scipy.special import spherical_jn

    safe = np.maximum(phase, 1e-100)
    return 4 * np.pi * (cosines - 1 / 3) * (1 - 3 * spherical_jn(1, safe) / safe)


def _smooth_part(
    separations: Separations, direction: tuple[float, ...], width: float
) -> np.ndarray:
    """−∂²(erf(r/a)/r) = [P(3/2, s) − 3cos²θ P(5/2, s)]/r³, with s = r²/a².

    P is the regularised incomplete gamma function, which has no cancellation at small r.
    """
    from scipy.special import gammainc

    spacings = separations.grid.spacings
    block = Block([index * step for index, step in zip(separations.offsets, spacings, strict=True)])
    signed = [
        spread(np.where(2 * index == -length, 0, index) * spacings[axis], axis, 3)
        for axis, (index, length) in enumerate(
            zip(separations.offsets, separations.lengths, strict=True)
        )
    ]
    radius = np.maximum(block.radius(), 1e-20 * width)
    values = _projection_squared(direction, block.coordinates, signed)
    values *= -3 / radius**2
    near = radius < 7 * width  # Further out both values of P are 1 to rounding error.
    scaled = (radius[near] / width) ** 2
    core = gammainc(1.5, scaled) + values[near] * gammainc(2.5, scaled)
    values += 1
    values[near] = core
    values /= radius**3
    return values
