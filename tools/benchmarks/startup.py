"""Start-up with a warm cache. A whole job of one step bounds the time to the first step."""

import sys
import tempfile
from pathlib import Path

from harness.clock import announced_clock, benchmark_parser
from harness.inputs import INPUTS
from harness.processes import MPIRUN, PMCL, fastest, launched, measure, pmcl_run
from harness.table import table


def main() -> None:
    clock = announced_clock(benchmark_parser(__doc__, repeats=7).parse_args())
    with tempfile.TemporaryDirectory() as scratch:
        one_step = [*pmcl_run(INPUTS / "one_step.toml", Path(scratch, "run")), "--overwrite"]
        measure(one_step)  # Compiles the kernels if need be.
        commands = {
            "importing NumPy, Numba and h5py": [sys.executable, "-c", "import numpy, numba, h5py"],
            "pmcl --help": [*PMCL, "--help"],
            "a job of one step": one_step,
            "the same on two ranks": launched(MPIRUN, 2, one_step),
        }
        rows = []
        for name, command in commands.items():
            cost = fastest(command, clock.repeats, clock.cpu_time)
            rows.append((name, cost.seconds(clock.cpu_time)))
    print(table(("whole process", "seconds"), rows))


if __name__ == "__main__":
    main()
