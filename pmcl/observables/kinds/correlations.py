"""Glauber's normalised correlations between two sets of points, in position or momentum.

Each set is given by the orbitals' values there, (M, points). Both are 0 where there is no density.
"""

from functools import reduce

import numpy as np

from pmcl.observables.view import View


def _per_root_density(view: View, values: np.ndarray) -> np.ndarray:
    """φ/√n. Dividing first keeps products of the far tails from underflowing."""
    density = view.density_of(values)
    occupied = density > np.finfo(float).tiny
    return np.divide(values, np.sqrt(density), out=np.zeros_like(values), where=occupied)


def first_order(view: View, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """g1(a, b) = Σ ρ_ij φi*(a) φj(b) / √(n(a) n(b))."""
    here, there = _per_root_density(view, here), _per_root_density(view, there)
    return here.conj().T @ (view.state.densities.one @ there)


def second_order(view: View, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """g2(a, b) = Σ ρ_ijkl φi*(a) φj*(b) φk(b) φl(a) / (n(a) n(b))."""
    here, there = _per_root_density(view, here), _per_root_density(view, there)
    if (amplitudes := view.state.densities.amplitudes) is not None:
        return reduce(np.add, (np.abs(here.T @ (row @ there)) ** 2 for row in amplitudes))
    pairs_there = there.conj()[:, None] * there[None, :]
    given_there = np.tensordot(view.state.densities.two, pairs_there, ((1, 2), (0, 1)))
    result = np.zeros((here.shape[1], there.shape[1]))
    # One orbital at a time: `here` may be a whole 3D grid.
    for orbital, weights in zip(here, given_there, strict=True):
        result += (orbital.conj()[:, None] * (here.T @ weights)).real
    return result
