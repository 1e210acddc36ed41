"""2D and 3D results against references, closed forms and one rank. Exits with 1 on a miss."""

import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from pmcl.method.error_rate import error_rate
from pmcl.settings import Adapt
from support.dipolar_gaussian import gaussian_dipolar_energy
from support.driving import build, dense, evolve, prepare, random_state, relax
from support.harmonic_model import ground_energy
from support.meshes import whole
from support.runs import datasets, finish, start
from support.scorecard import main

CUT_JOB = """
[system]
particles = 3
trap = "0.5*r**2 + 0.3*x*t"
pair = "(0.2 + 2*t)*exp(-r**2)"
[grid]
points = {points}
extent = [-4, 4]
boundary = {boundary}
decomposition = "cut"
[relax]
orbitals = 1
[evolve]
until = 0.2
every = 0.1
[adapt]
tolerance = {tolerance}
"""


def reference(card):
    """Against the Heidelberg MCTDHB package 3.3.03."""
    card.table("2D, N = 10, M = 3, W = exp(−2r²)/π, 64² points", "energy", "relative error")
    hamiltonian = build([64, 64], 8, particles=10, trap="r**2/2", pair="exp(-2*r**2)/pi")
    energy = relax(hamiltonian, orbitals=3).energy
    error = abs(energy / 12.577138354518 - 1)
    card.row(f"{energy:.12f}", error, passed=error < 1e-10)


def harmonic_model(card):
    """Each shell of orbitals has to cut the excess energy tenfold."""
    card.table("V = r²/2, W = r²/6, N = 4", "axes", "M", "energy", "above the exact one")
    for points, shells in (([32] * 2, (1, 3, 6, 10, 15)), ([22] * 3, (1, 4, 10, 20))):
        hamiltonian = build(points, 5.2, particles=4, trap="r**2/2", pair="r**2/6")
        exact, before = ground_energy(4, 1 / 6, dimensions=len(points)), np.inf
        for count in shells:
            energy = relax(hamiltonian, orbitals=count, accuracy=1e-7).energy
            excess = energy - exact
            card.row(len(points), count, f"{energy:.10f}", excess, passed=0 < excess < before / 10)
            before = excess


def dipolar(card):
    """Two bosons in one Gaussian orbital have the interaction energy ∫∫ n W n."""
    card.table("Dipolar energy, 32³ points", "widths", "dipoles", "energy", "relative error")
    for widths in ((1, 1, 2), (2, 2, 0.2), (0.3, 0.4, 3)):
        for direction in ((0, 0, 1), (1, 2, 2)):
            extent = [(-7 * width, 7 * width) for width in widths]
            hamiltonian = build([32] * 3, extent, particles=2, dipolar=1, polarisation=direction)
            exponent = " + ".join(f"({x}/{w})**2" for x, w in zip("xyz", widths, strict=True))
            state = prepare(hamiltonian, orbitals=[f"exp(-({exponent})/4)"])
            energy = hamiltonian.integrals(state.orbitals, 0.0).interaction_energy(state.densities)
            error = abs(energy / gaussian_dipolar_energy(widths, direction) - 1)
            card.row(widths, direction, f"{energy:.10f}", error, passed=error < 1e-6)


def residual(card):
    card.table("ε against brute force, N = 2, 12 × 11 points", "W", "M", "ε", "relative error")
    for terms in ({"pair": "exp(-r**2)"}, {"contact": 0.5}):
        hamiltonian = build([12, 11], 4, particles=2, trap="r**2/2", **terms)
        for count in (1, 2, 3):
            state = random_state(hamiltonian, count, seed=count)
            rate = error_rate(hamiltonian, state).total
            error = abs(rate / dense(hamiltonian).error_rate(state) - 1)
            card.row(*terms, count, rate, error, passed=error < 1e-9)


def isotropy(card):
    """The density at (5, 0) and (3, 4) spacings, which no symmetry of the grid relates."""
    card.table("An isotropic 2D trap from M = 1", "W", "M", "density: (5, 0)/(3, 4) − 1")
    for pair, tolerance in (("0.5*t*exp(-r**2)", 0.06), ("0.3*t/(1 + r**2)", 0.03)):
        hamiltonian = build([40, 40], 7, particles=4, trap="r**2/2", pair=pair)
        evolution = evolve(hamiltonian, prepare(hamiltonian), 1.0, Adapt(tolerance=tolerance))
        counts = [1, *(change.after for change in evolution.take_changes())]
        density = whole(hamiltonian.mesh, evolution.state.density()[None]).reshape(40, 40)
        error = abs(density[25, 20] / density[23, 24] - 1)
        card.row(pair, counts, error, passed=len(counts) > 1 and error < 1e-6)


def ranks(card):
    """Whole adaptive runs under mpirun."""
    card.table(
        "The cut forced: largest difference from one rank",
        *("points", "ranks", "final M", "energy", "occupations", "density", "error rate"),
    )
    for points, boundary, tolerance in (
        ([25], ["open"], 0.1),
        ([15, 12], ["walls", "open"], 0.12),
        ([10, 10, 11], ["open", "walls", "periodic"], 0.12),
    ):
        text = CUT_JOB.format(points=points, boundary=boundary, tolerance=tolerance)
        first, *others = (_series_of(text, count) for count in (1, 2, 3, 4))
        for count, series in enumerate(others, start=2):
            same_orbitals = np.array_equal(series["orbitals"], first["orbitals"])
            differences = [
                np.abs(series[name] - first[name]).max() if same_orbitals else np.inf
                for name in ("energy", "occupations", "density", "error_rate")
            ]
            final = series["orbitals"][-1]
            card.row(points, count, final, *differences, passed=max(differences) < 1e-6)


def _series_of(text, rank_count):
    with tempfile.TemporaryDirectory() as scratch:
        job, folder = Path(scratch, "job.toml"), Path(scratch, "run")
        job.write_text(text)
        exit_code, output = finish(start("run", job, "-o", folder, ranks=rank_count), timeout=1800)
        if exit_code:
            sys.exit(f"pmcl run ended with code {exit_code} on {rank_count} rank(s):\n{output}")
        return datasets(folder)


if __name__ == "__main__":
    main(__doc__, reference, harmonic_model, dipolar, residual, isotropy, ranks)
