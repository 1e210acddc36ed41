"""The coefficients as variables of a descent: on the sphere Σ|C|² = 1, with λ = <H>."""

from collections.abc import Callable

import numpy as np

from pmcl.method.configurations import (
    ConfigurationSpace,
)
from pmcl.solvers.relaxation.descent.span import Iterate


class Coefficients:
    """dC/dτ = −Δ (HC − λC): the paper's Eq. (34)."""

    def __init__(
        self, space: ConfigurationSpace, action: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self._space = space
        self._action = action

    def at(self, coefficients: np.ndarray) -> Iterate:
        coefficients = coefficients / self._space.norm(coefficients)
        gradient = self._action(coefficients)
        energy = self.dot(coefficients, gradient)
        gradient = gradient - energy * coefficients
        return Iterate(coefficients, energy, gradient, self._direction(coefficients, gradient))

    def moved(self, point: Iterate, length: float) -> Iterate:
        return self.at(point.values - length * point.direction)

    def dot(self, first: np.ndarray, second: np.ndarray) -> float:
        return float(np.real(self._space.dot(first, second)))

    def _direction(self, coefficients: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return gradient


class Radii(Coefficients):
    """dξ/dτ = −Δ [Re(exp(−iθ) HC) − λξ] for C = ξ exp(iθ), while the phases rest: Eq. (36)."""

    def _direction(self, coefficients: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return _radial_part(coefficients, gradient)


class Phases(Coefficients):
    """dθ/dτ = −(Δ/ξ²) Im(ξ exp(−iθ) HC), while the radii rest: Eq. (35).

    The paper has one Δ for all phases. A phase then relaxes at a rate ξ², and that of a
    coefficient of 1e-6 never does.
    """

    def moved(self, point: Iterate, length: float) -> Iterate:
        # An arctangent of the step, so that a tiny radius turns by a right angle at most.
        turned = point.values - length * point.direction
        return self.at(np.abs(point.values) * _phase_factors(turned))

    def _direction(self, coefficients: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return gradient - _radial_part(coefficients, gradient)


def _phase_factors(values: np.ndarray) -> np.ndarray:
    # Smaller numbers may be subnormal, and dividing by those overflows.
    radii = np.abs(values)
    return np.divide(values, radii, out=np.ones_like(values), where=radii > 1e-300)


def _radial_part(coefficients: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """exp(iθ) Re(exp(−iθ) gradient). A coefficient of zero may grow with any phase."""
    phases = _phase_factors(coefficients)
    return np.where(coefficients == 0, gradient, phases * (phases.conj() * gradient).real)
