"""How far a state is from a condensate, and how widely it is spread. Logarithms are natural."""

import numpy as np

from pmcl.method.state import State
from pmcl.observables.view import View


def _shannon(weights: np.ndarray) -> float:
    weights = weights[weights > 0]
    return float(np.sum(-weights * np.log(weights)))


def fragmentation(state: State) -> float:
    """1 − n₁/N, summed from the small occupations to keep their digits."""
    return float(np.sum(state.densities.occupations[1:])) / state.particles


def occupation_entropy(state: State) -> float:
    """−Σ (n_k/N) ln(n_k/N)."""
    return _shannon(state.densities.occupations / state.particles)


def pair_entropy(state: State) -> float:
    """−Σ λ ln λ over the eigenvalues of ρ_ij,kl / (N (N − 1))."""
    pairs = state.particles * (state.particles - 1)
    if not pairs:
        return 0.0
    return _shannon(state.densities.pair_occupations() / pairs)


def density_entropy(view: View) -> float:
    """−∫ (n/N) ln(n/N), over position or momentum. Collective."""
    return view.mesh.comm.sum(_shannon(view.density / view.state.particles)) * view.cell_volume
