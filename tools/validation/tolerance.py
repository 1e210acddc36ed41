"""Adaptive runs of the driven harmonic model against its closed form. Exits with 1 on a miss."""

import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from pmcl.settings import Adapt
from support.driving import build, evolve, relax
from support.harmonic_model import GENTLE_DRIVE, STRONG_DRIVE
from support.scorecard import main

COLUMNS = ("N", "tolerance", "met", "largest M", "bound", "energy's error", "occupations' error")


def adaptive_run(model, adapt, accuracy):
    """One row's cells, the energy's error, and whether the bound stayed under tolerance × time.

    No M is given, even to the relaxation.
    """
    hamiltonian = build(64, 7, **model.setup())
    start = relax(hamiltonian, adapt, orbitals="auto").state
    evolution = evolve(hamiltonian, start, model.until, adapt, accuracy=accuracy)
    reading, progress = evolution.reading, evolution.progress
    counts = [start.orbital_count, *(change.after for change in evolution.take_changes())]
    energy, occupations = model.exact(len(reading.occupations) + 1)
    energy_error = abs(reading.energy - energy)
    occupation_error = np.abs(np.append(reading.occupations, 0) - occupations).max()
    met = "yes" if math.isnan(progress.shortfall.missed_since) else "no"
    cells = (model.particles, adapt.tolerance, met, max(counts), progress.error_bound)
    is_kept = met == "yes" and progress.error_bound <= adapt.tolerance * model.until
    return (*cells, energy_error, occupation_error), energy_error, is_kept


def gentle_drive(card):
    """Each tolerance is met, and the energy is right to a tenth of it.

    Besides, a hundredth of the tolerance has to give a tenth of the error at most.
    """
    card.table(f"f = {GENTLE_DRIVE.formula}, K (N − 1) = 0.5, to t = 10", *COLUMNS)
    for particles, most in ((10, 10), (100, 10), (1000, 3)):
        model = replace(GENTLE_DRIVE, particles=particles, coupling=0.5 / (particles - 1))
        errors = []
        for tolerance in (1.0, 0.1, 0.01, 0.001):
            adapt = Adapt(tolerance=tolerance, max_orbitals=most)
            cells, error, is_kept = adaptive_run(model, adapt, accuracy=1e-7)
            card.row(*cells, passed=is_kept and error < min([tolerance, *errors[:-1]]) / 10)
            errors.append(error)


def strong_drive(card):
    card.table(f"f = {STRONG_DRIVE.formula}, K = 0.5, to t = 25", *COLUMNS)
    # Late in the run the tolerance asks for more than 8 orbitals, at ten times the cost.
    adapt = Adapt(tolerance=0.015, max_orbitals=8)
    cells, error, _ = adaptive_run(STRONG_DRIVE, adapt, accuracy=1e-5)
    card.row(*cells, passed=error < 1e-3)


if __name__ == "__main__":
    main(__doc__, gentle_drive, strong_drive)
