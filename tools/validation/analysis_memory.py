"""Does analysing a state of 3.5 million configurations fit in the memory of the run that made it?

    python tools/validation/analysis_memory.py [--ranks 2] [--particles 50]

The run is as lean as a run can be: no observable, and the integrator with the fewest vectors.
The analysis then measures every observable there is in 1D. Exits 1 if it needs more.
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))

from harness.processes import MPIRUN, PMCL, launched, measure
from memory import SYSTEM

from pmcl.observables.output import OBSERVABLES

ORBITALS = 6
PHASES = """
[initial]
occupations = {occupations}

[evolve]
until = 0.002
every = 0.002
integrator = "order-5"
prune = false

[output]
keep_states = [0]
"""


def cost(ranks: int, *arguments: str) -> tuple[int, float]:
    """The peak resident bytes of a command's largest process, and its seconds."""
    command = [*PMCL, *arguments]
    found = measure(launched(MPIRUN, ranks, command) if ranks > 1 else command)
    return found.peak_bytes, found.wall_seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--particles", type=int, default=50)
    options = parser.parse_args()
    particles, ranks = options.particles, options.ranks
    occupations = [(particles + orbital) // ORBITALS for orbital in reversed(range(ORBITALS))]
    names = [name for name in OBSERVABLES if not name.startswith("angular_momentum")]
    with tempfile.TemporaryDirectory() as scratch:
        path, folder = Path(scratch, "input.toml"), str(Path(scratch, "run"))
        path.write_text((SYSTEM + PHASES).format(particles=particles, occupations=occupations))
        found = {
            "run": cost(ranks, "run", str(path), "-o", folder),
            "analysis": cost(
                ranks, "analyse", folder, *names, "--set", 'output.regions={left = "x < 0"}'
            ),
        }
    print(f"{math.comb(particles + ORBITALS - 1, particles):,} configurations, {ranks} rank(s)")
    for name, (peak, seconds) in found.items():
        print(f"{name:10} {peak / 1e6:7.0f} MB per rank {seconds:7.0f} s")
    return int(found["analysis"][0] > found["run"][0])


if __name__ == "__main__":
    sys.exit(main())
