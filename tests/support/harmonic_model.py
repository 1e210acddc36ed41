"""The harmonic interaction model, V = ω² x²/2 and W = K r², in closed form for any N.

The centre of mass is an oscillator of frequency ω, and each of the N − 1 relative coordinates one
of frequency √(ω² + 2NK). A Gaussian exp(−a q²/2) stays one, with i da/dt = a² − frequency².
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp


def ground_energy(particles, coupling, trap_squared=1.0, dimensions=1):
    """E = (d/2) [(N − 1) √(ω² + 2NK) + ω]."""
    relative = np.sqrt(trap_squared + 2 * particles * coupling)
    return dimensions / 2 * ((particles - 1) * relative + np.sqrt(trap_squared))


def excitation_energies(particles, coupling, count, trap_squared=1.0):
    """The lowest E − E₀ in 1D: j ω + Σ_{k=2…N} k n_k √(ω² + 2NK), for whole j and n_k."""
    relative = np.sqrt(trap_squared + 2 * particles * coupling)
    levels = np.sqrt(trap_squared) * np.arange(count)
    for degree in range(2, min(particles, count) + 1):
        levels = np.sort(np.add.outer(levels, degree * relative * np.arange(count)), None)[:count]
    return levels


@dataclass(frozen=True)
class GaussianState:
    """The 1D state exp(−centre Q²/2 − relative Σ q²/2)."""

    particles: int
    centre: complex
    relative: complex

    @classmethod
    def ground(cls, particles, coupling, trap_squared=1.0):
        relative = np.sqrt(trap_squared + 2 * particles * coupling)
        return cls(particles, complex(np.sqrt(trap_squared)), complex(relative))

    def evolved(self, coupling, trap_squared, until):
        """The state at `until`, from t = 0. K and ω² are functions of t."""

        def rate(t, widths):
            stiffness = trap_squared(t) + np.array([0, 2 * self.particles * coupling(t)])
            return -1j * (widths**2 - stiffness)

        start = [self.centre, self.relative]
        solution = solve_ivp(rate, (0, until), start, "DOP853", rtol=1e-13, atol=1e-14)
        return GaussianState(self.particles, *solution.y[:, -1])

    def covariance(self):
        """One particle's [[<x²>, <xp + px>/2], [<xp + px>/2, <p²>]]."""

        def of_mode(a):
            return np.array([[1, -a.imag], [-a.imag, abs(a) ** 2]]) / (2 * a.real)

        others = self.particles - 1
        return (of_mode(self.centre) + others * of_mode(self.relative)) / self.particles

    def occupations(self, count):
        """N n̄ᵏ/(n̄ + 1)ᵏ⁺¹, where n̄ + ½ is the root of the covariance's determinant."""
        mean = np.sqrt(np.linalg.det(self.covariance())) - 0.5
        return self.particles / (mean + 1) * (mean / (mean + 1)) ** np.arange(count)

    def energy(self, coupling, trap_squared):
        def of_mode(a, stiffness):
            return (abs(a) ** 2 + stiffness) / (4 * a.real)

        relative = of_mode(self.relative, trap_squared + 2 * self.particles * coupling)
        return of_mode(self.centre, trap_squared) + (self.particles - 1) * relative


@dataclass(frozen=True)
class DrivenModel:
    """ω² = 1 + f(t) and K = K₀ (1 − 0.1 f(t)), from the ground state. `formula` spells out f."""

    formula: str
    drive: Callable[[float], float]
    until: float
    particles: int = 10
    coupling: float = 0.5

    def setup(self):
        return {
            "particles": self.particles,
            "trap": f"(1 + {self.formula})*x**2/2",
            "pair": f"{self.coupling!r}*(1 - 0.1*{self.formula})*r**2",
        }

    def exact(self, count):
        """The energy and the largest occupations at `until`."""

        def coupling(t):
            return self.coupling * (1 - 0.1 * self.drive(t))

        def trap_squared(t):
            return 1 + self.drive(t)

        start = GaussianState.ground(self.particles, coupling(0), trap_squared(0))
        end = start.evolved(coupling, trap_squared, self.until)
        return end.energy(coupling(self.until), trap_squared(self.until)), end.occupations(count)


GENTLE_DRIVE = DrivenModel("0.2*sin(t)**2", lambda t: 0.2 * np.sin(t) ** 2, 10.0)
STRONG_DRIVE = DrivenModel(
    "sin(t)*cos(2*t)*sin(0.5*t)*sin(0.4*t)",
    lambda t: np.sin(t) * np.cos(2 * t) * np.sin(0.5 * t) * np.sin(0.4 * t),
    25.0,
)
