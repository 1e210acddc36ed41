"""Seeded random problems of two or three bosons, small enough to solve exactly."""

from dataclasses import dataclass

import numpy as np

from pmcl.model.settings import Adapt
from support.driving import build, compare_with_exact, prepare, random_state


@dataclass
class Problem:
    seed: int
    setup: dict
    orbitals: int
    start: str
    adapt: Adapt | None
    until: float
    accuracy: float

    def comparisons(self):
        hamiltonian = build(**self.setup)
        times = [self.until * share for share in (0.1, 0.5, 1.0)]
        state = self._initial_state(hamiltonian)
        return compare_with_exact(hamiltonian, state, times, self.adapt, accuracy=self.accuracy)

    def _initial_state(self, hamiltonian):
        if self.start == "fock":
            shares = np.ones(self.orbitals) / self.orbitals
            counts = np.random.default_rng(self.seed).multinomial(self.setup["particles"], shares)
            return prepare(hamiltonian, occupations=counts.tolist())
        empty = self.orbitals - 1 if self.start == "condensate" else 0
        return random_state(hamiltonian, self.orbitals, self.seed, empty)


def random_problem(seed):
    """Any boundary, lopsided and driven traps, W of both signs, fixed and adaptive M."""
    generator = np.random.default_rng(seed)

    def number(low, high):
        return f"({generator.uniform(low, high):.3f})"

    def pick(*choices):
        return choices[generator.integers(len(choices))]

    particles = pick(2, 3)
    trap = f"{number(0, 0.8)}*x**2 + {number(-2, 3)}*exp(-(x - {number(-1, 1)})**2)"
    trap += pick("", "", f" + {number(-1, 1)}*x*sin({number(1, 5)}*t)")
    pulse = pick("", "", "", f"*cos({number(1, 4)}*t)")
    contact = {"contact": number(-0.6, 0.8) + pulse}
    pair = {"pair": f"{number(-1, 1.5)}*exp(-{number(0.3, 3)}*r**2){pulse}"}
    kernel = {"kernel": f"{number(-1, 1)}*exp(-(x1**2 + x2**2)/4)*cos(x1 - x2){pulse}"}
    setup = dict(
        points=int(generator.integers(*((14, 33) if particles == 2 else (11, 19)))),
        extent=round(generator.uniform(3.5, 5.5), 2),
        boundary=pick("open", "periodic", "walls"),
        particles=particles,
        mass=pick(1.0, 1.0, 0.7, 2.0),
        trap=trap,
        **pick(contact, pair, pair, contact | pair, kernel),
    )
    adapt = Adapt(tolerance=round(10 ** generator.uniform(-2.3, -0.3), 4), max_orbitals=pick(4, 8))
    return Problem(
        seed=seed,
        setup=setup,
        orbitals=pick(1, 1, 2, 3, 4),
        start=pick("fock", "condensate", "random"),
        adapt=pick(adapt, adapt, adapt, None),
        until=round(generator.uniform(0.2, 1.5), 2),
        accuracy=pick(1e-4, 1e-6, 1e-8),
    )
