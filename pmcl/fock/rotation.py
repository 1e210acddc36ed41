"""What a linear change of the orbitals does to the coefficients."""

from math import lgamma, log

import numpy as np

from pmcl.fock.ladder import resize
from pmcl.fock.shells import trimmed
from pmcl.fock.space import Action, FockSpace

_NEGLIGIBLE = 1e-14


def change_basis(
    space: FockSpace, vector: np.ndarray, unitary: np.ndarray
) -> tuple[FockSpace, np.ndarray]:
    """The same state in the orbitals φ'_k = Σ_j unitary[k, j] φ_j.

    C' = exp(i Σ θ_ij a†i aj) C with exp(iθ) = conj(unitary). A pruned space deepens as needed.
    """
    from scipy.linalg import schur

    triangle, eigenvectors = schur(np.conj(unitary).astype(np.complex128), output="complex")
    # Measuring angles from orbital 0's own phase keeps a small rotation of it small.
    first_phase = float(np.angle(np.conj(unitary[0, 0])))
    angles = np.angle(np.diag(triangle) * np.exp(-1j * first_phase))
    generator = space.comm.bcast((eigenvectors * angles) @ eigenvectors.conj().T)

    was_pruned = space.is_pruned
    displacement = float(np.linalg.norm(generator[1:, 0])) * space.particles**0.5
    space, vector = resize(space, vector, depth=_depth_after(space, displacement))
    lowest, highest = _spectral_bounds(space, generator, displacement)
    result = _exponential(space, vector, generator, lowest, highest)
    result *= np.exp(1j * first_phase * space.particles)
    return (
        trimmed(space, result, _NEGLIGIBLE * space.norm(result)) if was_pruned else (space, result)
    )


def scale_orbitals(space: FockSpace, vector: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Π_k factors_k^n_k vector, for factors ≥ 0."""
    logarithms = np.log(np.maximum(factors, np.finfo(float).tiny))
    exponents = space.occupation_polynomial(logarithms)
    return vector * np.exp(exponents, out=exponents)


def _depth_after(space: FockSpace, displacement: float) -> int:
    """Moving j shells on takes j factors of the generator: at most (α √(depth + j))^j / j!."""
    depth = space.depth
    while depth < space.particles and displacement > 0:
        further = depth + 1 - space.depth
        if further * log(displacement * (depth + 1) ** 0.5) - lgamma(further + 1) < log(
            _NEGLIGIBLE
        ):
            break
        depth += 1
    return depth


def _spectral_bounds(
    space: FockSpace, generator: np.ndarray, displacement: float
) -> tuple[float, float]:
    """Limits of the spectrum of Σ θ_ij a†i aj in this space."""
    values = np.linalg.eigvalsh(generator)
    own = generator[0, 0].real
    others = np.append(np.linalg.eigvalsh(generator[1:, 1:]) - own, 0)
    coupling = 2 * displacement * space.depth**0.5
    return (
        max(
            space.particles * values[0],
            space.particles * own + space.depth * others.min() - coupling,
        ),
        min(
            space.particles * values[-1],
            space.particles * own + space.depth * others.max() + coupling,
        ),
    )


def _exponential(
    space: FockSpace, vector: np.ndarray, generator: np.ndarray, lowest: float, highest: float
) -> np.ndarray:
    """exp(i Σ θ_ij a†i aj) vector, by its Chebyshev series."""
    from scipy.special import jv

    centre, radius = space.comm.bcast(((highest + lowest) / 2, (highest - lowest) / 2))
    if radius < _NEGLIGIBLE:
        return vector * np.exp(1j * centre)
    bessel = jv(np.arange(int(radius + 12 * radius ** (1 / 3)) + 20), radius)
    terms = np.flatnonzero(np.abs(bessel) > _NEGLIGIBLE / 100)[-1] + 1
    centred = generator - np.eye(space.orbitals) * centre / space.particles
    doubled = Action(space, centred * (2 / radius), 1)

    before, current = np.array(vector, dtype=np.complex128), doubled(vector) / 2
    result, scratch = bessel[0] * before, np.empty_like(before)
    for order in range(1, terms):
        result += np.multiply(current, 2 * 1j ** (order % 4) * bessel[order], out=scratch)
        np.subtract(doubled(current, scratch), before, out=before)
        before, current = current, before
    result *= np.exp(1j * centre)
    return result
