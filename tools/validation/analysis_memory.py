"""Does analysing a state of 3.5 million configurations fit in the memory of the run that made it?

    python tools/validation/analysis_memory.py [--ranks 2] [--particles 50]

The run is as lean as a run can be: no observable, and the integrator with the fewest vectors.
The analysis then measures every observable there is in 1D. Exits 1 if it needs more.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pmcl.model.output import OBSERVABLES

ORBITALS = 6
INPUT = """
[system]
particles = {particles}
trap = "x**2/2"
pair = "0.02*exp(-r**2)"

[grid]
points = 64
extent = [-8, 8]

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


def measure(ranks: int, *arguments: str) -> tuple[int, float]:
    """The peak resident bytes of a command's largest process, and its seconds."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    began = time.monotonic()
    command = [*launcher, sys.executable, "-m", "pmcl", *arguments]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"pmcl {arguments[0]} ended with the code {process.returncode}.")
    return usage.ru_maxrss * 1024, time.monotonic() - began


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
        path.write_text(INPUT.format(particles=particles, occupations=occupations))
        found = {
            "run": measure(ranks, "run", str(path), "-o", folder),
            "analysis": measure(
                ranks, "analyse", folder, *names, "--set", 'output.regions={left = "x < 0"}'
            ),
        }
    print(f"{math.comb(particles + ORBITALS - 1, particles):,} configurations, {ranks} rank(s)")
    for name, (peak, seconds) in found.items():
        print(f"{name:10} {peak / 1e6:7.0f} MB per rank {seconds:7.0f} s")
    return int(found["analysis"][0] > found["run"][0])


if __name__ == "__main__":
    sys.exit(main())
