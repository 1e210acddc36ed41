"""The kernel of (1 − 3cos²θ)/r³, exact for any density that the grid resolves.

It cannot be sampled at r = 0, and its transform (4π/3)(3cos²θ_k − 1) would bring in periodic
images. So it is truncated: by default at the separations that the box holds, or else on a sphere.
"""

from math import hypot

import numpy as np

from pmcl.basis.convolutions.separations import Separations
from pmcl.basis.convolutions.singular import FADED, core_correction, core_width, lengths_with_room
from pmcl.basis.grid.sampling import BadValueError, Block
from pmcl.model.grid import Grid
from pmcl.model.system import System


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
    """The shape of the kernel."""
    return lengths_with_room(grid, _cutoff(system, grid) or 0.0)


def dipolar_kernel(system: System, separations: Separations) -> np.ndarray:
    """The kernel for c = 1 on this rank's separations. Collective."""
    from scipy.special import gammaincc, spherical_jn

    grid, direction = separations.grid, system.polarisation
    waves = [separations.transform.wave_number(*pair) for pair in enumerate(grid.spacings)]
    wave_number, cosines = _polar(waves, direction)
    if cutoff := _cutoff(system, grid):
        phase = np.maximum(wave_number * cutoff, 1e-100)
        truncation = 1 - 3 * spherical_jn(1, phase) / phase
        return separations.kernel(4 * np.pi * (cosines - 1 / 3) * truncation)

    # W = −∂²(1/r) − (4π/3)δ, with ∂ along the dipoles. Its core has erfc(r/a)/r in place of 1/r.
    width = core_width(grid)
    spectrum = -4 * np.pi * (cosines * np.expm1(-((wave_number * width / 2) ** 2)) + 1 / 3)
    del wave_number, cosines

    def core(block: Block) -> np.ndarray:
        radius, cosines = _polar(block.coordinates, direction)
        scaled = (radius / width) ** 2
        shape = gammaincc(1.5, scaled) - 3 * cosines * gammaincc(2.5, scaled)
        # At r = 0, where W is sampled as zero, the core has to cancel the smooth part.
        values = np.full(block.shape, -4 / (3 * np.sqrt(np.pi) * width**3))
        return np.divide(shape, radius**3, out=values, where=radius > 0)

    kernel = core_correction(separations, core, FADED * width, spectrum)
    del spectrum
    radius, cosines = _polar(separations.block.coordinates, direction)
    radius[radius == 0] = np.inf
    kernel += (1 - 3 * cosines) / radius**3
    return kernel


def _polar(vector: list[np.ndarray], direction: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A vector's length, and cos²θ of its angle with the dipoles, which is 0 for a null vector."""
    squares = np.asarray(sum(component**2 for component in vector))
    cosines = np.square(sum(e * component for e, component in zip(direction, vector, strict=True)))
    np.divide(cosines, squares, out=cosines, where=squares > 0)
    return np.sqrt(squares, out=squares), cosines
