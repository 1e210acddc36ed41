"""Capped spaces against a whole space and against Bogoliubov. Exits with 1 on a miss."""

import sys
import time
from itertools import product
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from pmcl.run.machine.memory import peak_resident_bytes
from pmcl.settings import Evolve
from pmcl.solvers.evolution.loop import Evolution
from support.bogoliubov import bogoliubov_depletion
from support.driving import advance, build, changed, relax
from support.scorecard import main

# In the whole space of 176,851 configurations: the share on the left at four times, and n₁/N.
WHOLE_JUNCTION = (0.4479, 0.2855, 0.7077, 0.6111, 0.82509)


def junction(card):
    card.table(
        "The junction at M = 4, on 40 points",
        *("space", "most configurations", "t = 50", "100", "150", "200", "n₁/N", "CPU s"),
    )
    wells = "where(abs(x) > 0.5, 0.5*(abs(x) - 2)**2, 1.5*(1 - x**2))"
    hamiltonian = build(40, 7, particles=100, trap=wells, contact=0.245 / 99)
    start = relax(changed(hamiltonian, trap="0.5*(x + 2)**2"), orbitals=4).state
    on_left = (
        np.heaviside(-hamiltonian.mesh.coordinate(0).round(12), 0.5) * hamiltonian.mesh.dv / 100
    )
    for space in {"caps": [100, 4, 2]}, {"prune": 1e-3}:
        began, evolution = time.process_time(), Evolution(hamiltonian, start, Evolve(200, **space))
        found = [on_left @ advance(evolution, t).state.density() for t in (50, 100, 150, 200)]
        found.append(evolution.reading.occupations[0] / 100)
        cells = evolution.progress.largest_space, *(f"{value:.5f}" for value in found)
        passed = np.allclose(found, WHOLE_JUNCTION, rtol=0, atol=1e-3)
        card.row(space, *cells, time.process_time() - began, passed=passed)


def condensate(card):
    card.table(
        "Ground states with g (N − 1) = 5 and M = 12",
        *("prune", "N", "configurations", "edge rate", "depletion", "Bogoliubov", "CPU s", "MB"),
    )
    for prune, particles in product((0.1, True), (10**4, 10**6)):
        hamiltonian = build(64, 8, particles=particles, trap="x**2/2", contact=5 / (particles - 1))
        expected = bogoliubov_depletion(hamiltonian, relax(hamiltonian).state)
        began, found = time.process_time(), relax(hamiltonian, orbitals=12, prune=prune)
        depletion = found.state.densities.occupations[1:].sum()
        cells = found.state.space.size, found.edge_rate, f"{depletion:.4f}", f"{expected:.4f}"
        cost = time.process_time() - began, peak_resident_bytes() / 1e6
        passed = found.converged and abs(depletion / expected - 1) < 0.03
        card.row(prune, particles, *cells, *cost, passed=passed)


if __name__ == "__main__":
    main(__doc__, junction, condensate)
