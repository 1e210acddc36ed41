"""Fixed-M results in 1D against published values and exact solutions. Exits with 1 on a miss."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from support import reference_values as reference
from support.driving import build, changed, evolve, mean_square_position, relax
from support.harmonic_model import GENTLE_DRIVE, STRONG_DRIVE
from support.scorecard import main


def largest_difference(values, expected):
    return float(np.abs(np.subtract(values, expected)).max())


def ground_states(card):
    card.table("Ground states", "case", "method", "energy", "relative error", "occupations' error")
    for name, case in reference.GROUND_STATES.items():
        hamiltonian = build(**case.setup)
        # The descents keep every configuration, which takes minutes for the largest cases.
        is_small = case.setup["particles"] <= 10 or case.orbitals <= 2
        for method in ("auto", "descent", "polar-descent") if is_small else ("auto",):
            relaxed = relax(hamiltonian, orbitals=case.orbitals, method=method)
            error = abs(relaxed.energy / case.energy - 1)
            passed, off = relaxed.converged and error < 1e-10, "–"
            if case.occupations:
                off = largest_difference(relaxed.state.densities.occupations, case.occupations)
                passed = passed and off < 1e-8
            card.row(name, method, f"{relaxed.energy:.12f}", error, off, passed=passed)


def step_sizes(card):
    rules, case = ("one-point", "two-point", "four-point"), reference.GROUND_STATES["contact"]
    card.table("Sweeps to the contact ground state", "method", *rules)
    for method in ("descent", "polar-descent"):
        runs = [
            relax(build(**case.setup), orbitals=4, method=method, step_size=rule) for rule in rules
        ]
        passed = all(run.converged and abs(run.energy / case.energy - 1) < 1e-10 for run in runs)
        card.row(method, *(run.iterations for run in runs), passed=passed)


def exact_solutions(card):
    """With a contact interaction the energy falls to the exact one as a power of 1/M."""
    card.table("Contact interactions, from above", "case", "exact", "M", "excess energy")
    trap = {"points": 256, "extent": 6, "particles": 2, "trap": "x**2/2"}
    ring = {"points": 64, "extent": 0.5, "boundary": "periodic", "contact": 1}
    for name, setup, energy in (
        ("Busch, g = 1", trap | {"contact": 1}, 1.3067455412),
        ("Busch, g = 2", trap | {"contact": 2}, 1.4874023542),
        ("Lieb-Liniger, N = 3", ring | {"particles": 3}, 2.7725588200),
        ("Lieb-Liniger, N = 5", ring | {"particles": 5}, 9.2802055459),
    ):
        before = np.inf
        for orbitals in (1, 3, 5, 9):
            excess = relax(build(**setup), orbitals=orbitals).energy - energy
            card.row(name, str(energy), orbitals, excess, passed=0 < excess < 0.75 * before)
            before = excess


def quench(card):
    card.table("The contact state in the trap x²/4, at t = 2", "quantity", "error")
    hamiltonian = build(**reference.GROUND_STATES["contact"].setup)
    start = relax(hamiltonian, orbitals=4).state
    evolution = evolve(changed(hamiltonian, trap="x**2/4"), start, 2.0)
    for name, value, expected in (
        ("energy", evolution.reading.energy, reference.QUENCH_ENERGY),
        ("<x²>", mean_square_position(evolution.state), reference.QUENCH_MEAN_SQUARE),
        ("occupations", evolution.reading.occupations, reference.QUENCH_OCCUPATIONS),
    ):
        error = largest_difference(value, expected)
        card.row(name, error, passed=error < 1e-7)


def ramp(card):
    """The values are shipped with the Heidelberg MCTDHB package."""
    card.table("A rising barrier, at t = 131.879066", "n/N", "expected", "error")
    hamiltonian = build(**reference.GROUND_STATES["walls"].setup)
    rising = changed(hamiltonian, trap="x**2/13.52 + 0.2*t*exp(-x**2/13.52)")
    evolution = evolve(rising, relax(hamiltonian, orbitals=4).state, 131.879066)
    expected = (0.5652851, 0.3940774, 0.0210136, 0.0196239)
    for share, wanted in zip(evolution.reading.occupations / 4, expected, strict=True):
        error = abs(share - wanted)
        card.row(f"{share:.7f}", str(wanted), error, passed=error < 1e-5)


def driven_models(card):
    """At the same M, no further from the exact energy than the Heidelberg package's shipped run."""
    card.table("Driven harmonic models", "f(t)", "M", "energy", "Heidelberg MCTDHB", "exact")
    for model, orbitals, shipped in ((GENTLE_DRIVE, 7, 15.4870479), (STRONG_DRIVE, 6, 16.2009203)):
        hamiltonian = build(64, 7, **model.setup())
        start = relax(hamiltonian, orbitals=orbitals).state
        energy = evolve(hamiltonian, start, model.until, accuracy=1e-6).reading.energy
        exact, _ = model.exact(1)
        cells = (f"{value:.7f}" for value in (energy, shipped, exact))
        passed = abs(energy - exact) <= abs(shipped - exact)
        card.row(f"`{model.formula}`", orbitals, *cells, passed=passed)


if __name__ == "__main__":
    main(__doc__, ground_states, step_sizes, exact_solutions, quench, ramp, driven_models)
