"""Knyazev's locally optimal block preconditioned conjugate gradients, on fields cut across ranks.

SciPy's version takes its inner products itself, so it cannot work on a part of a vector.
"""

from collections.abc import Callable

import numpy as np

from pmcl.basis.interface import Basis

_MOST_ITERATIONS = 1000


def refine_lowest(
    basis: Basis,
    apply: Callable[[np.ndarray], np.ndarray],
    precondition: Callable[[np.ndarray, float], np.ndarray],
    start: np.ndarray,
    count: int,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Eigenvalues and states, as many as in `start`, and the worst residual of the first `count`.

    `precondition(residuals, energy)` is told the highest of the wanted energies.
    Collective over `basis.world`.
    """
    width = len(start)
    span = _orthonormal(basis, start, start[:0])
    images = apply(span)
    for _ in range(_MOST_ITERATIONS):
        energies, kept = basis.comm.once(_rayleigh_ritz, basis.inner(span, images), width)
        span, images = kept @ span, kept @ images

        residuals = images[:width] - energies[:, None] * span[:width]
        norms = np.sqrt(np.diag(basis.inner(residuals, residuals)).real)
        # States that may share the last wanted level have to converge with it.
        needed = np.arange(width) < count
        needed |= energies - energies[count - 1] < 1e-6 * abs(energies[count - 1])
        if norms[needed].max() <= tolerance:
            break
        directions = precondition(residuals[norms > tolerance], energies[count - 1])
        directions = _orthonormal(basis, directions, span)
        if len(directions) == 0:
            break
        span, images = np.vstack((span, directions)), np.vstack((images, apply(directions)))
    # Each copy of a grid that is not cut has gone its own way. The first one counts.
    states = np.ascontiguousarray(span[:width])
    basis.synchronise(states)
    energies, residual = basis.world.bcast((energies, float(norms[:count].max())))
    return energies, states, residual


def _rayleigh_ritz(projected: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest energies. In rows, their states and an orthonormal basis of the step to them."""
    energies, mixing = np.linalg.eigh(projected)
    others = mixing[:, width:]
    step = np.linalg.qr(others[width:].conj().T @ mixing[width:, :width])[0]
    return energies[:width], np.hstack((mixing[:, :width], others @ step)).T


def _orthonormal(basis: Basis, fields: np.ndarray, against: np.ndarray) -> np.ndarray:
    """An orthonormal basis of what `fields` add to the orthonormal stack `against`."""
    fields = fields / np.sqrt(np.diag(basis.inner(fields, fields)).real)[:, None]
    for _ in range(2):  # The second pass removes the rounding errors that the first amplified.
        fields = fields - basis.inner(against, fields).T @ against
        weights, mixing = basis.comm.once(np.linalg.eigh, basis.inner(fields, fields))
        independent = weights > max(1e-24, 1e-14 * weights.max(initial=0.0))
        fields = (mixing[:, independent] / np.sqrt(weights[independent])).T @ fields
    return fields
