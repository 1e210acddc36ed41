"""Operators on one axis as dense matrices, which beat transforms while the axis is short."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from pmcl.basis.grid.spectral import signed_indices
from pmcl.model.grid import Grid


def toeplitz(diagonals: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
    """Some rows of the matrix K[i − j], from the 2n − 1 values K[1 − n], …, K[n − 1]."""
    points = (len(diagonals) + 1) // 2
    backwards = np.ascontiguousarray(diagonals[::-1])
    step = backwards.itemsize
    return as_strided(backwards[points - 1 :], (points, points), (-step, step))[rows].copy()


def circulant(kernel: np.ndarray, points: int, rows: slice = slice(None)) -> np.ndarray:
    """Some rows of the matrix kernel[(i − j) mod its length], for i, j < points."""
    return toeplitz(np.concatenate((kernel[len(kernel) - points + 1 :], kernel[:points])), rows)


def fourier_period(grid: Grid, axis: int) -> int:
    """The period in points. A sine series repeats after twice the distance between the walls."""
    points = grid.points[axis]
    return 2 * (points + 1) if grid.boundary[axis] == "walls" else points


def odd_wave_numbers(length: int, spacing: float, part: slice) -> np.ndarray:
    """k with zero for the Nyquist mode, which has no sign: so ik maps real fields to real ones."""
    index = signed_indices(length, part)
    return 2 * np.pi / (length * spacing) * np.where(2 * index == -length, 0, index)


def laplacian_matrix(grid: Grid, axis: int) -> np.ndarray:
    """−d²/dx², exact for the axis's Fourier or sine series."""
    points, period = grid.points[axis], fourier_period(grid, axis)
    wave_numbers = 2 * np.pi * np.fft.rfftfreq(period, grid.spacings[axis])
    kernel = np.fft.irfft(wave_numbers**2, period)
    matrix = circulant(kernel, points)
    if grid.boundary[axis] == "walls":  # The mirror image behind the wall has the opposite sign.
        index = np.arange(1, points + 1)
        matrix -= kernel[index[:, None] + index]
    return (matrix + matrix.T) / 2


def derivative_matrix(grid: Grid, axis: int) -> np.ndarray:
    """d/dx. Between walls it is the antisymmetric part of the sine series' derivative."""
    period = fourier_period(grid, axis)
    wave_numbers = odd_wave_numbers(period, grid.spacings[axis], slice(0, period))
    return circulant(np.fft.ifft(1j * wave_numbers).real, grid.points[axis])
