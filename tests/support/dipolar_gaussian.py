"""The dipolar energy of an anisotropic Gaussian, without any Fourier transform or grid."""

import numpy as np
from scipy.integrate import quad


def gaussian_dipolar_energy(widths, direction):
    """∫∫ n W n for a normalised Gaussian n, from the depolarising factors of its ellipsoid."""
    widths, direction = np.array(widths), np.array(direction) / np.linalg.norm(direction)

    def factor(width):
        def integrand(s):
            return np.prod(widths) / 2 / (s + width**2) / np.sqrt(np.prod(s + widths**2))

        return quad(integrand, 0, np.inf, epsabs=1e-13, epsrel=1e-13)[0]

    along_dipoles = sum(e**2 * factor(width) for e, width in zip(direction, widths, strict=True))
    return 4 * np.pi * (along_dipoles - 1 / 3) / ((4 * np.pi) ** 1.5 * np.prod(widths))
