"""N = 100, M = 6 with no pruning on two ranks: steps, a checkpoint, a resumed run, peak memory."""

import argparse
import tempfile
from pathlib import Path

from harness.clock import positive_integer
from harness.inputs import LARGE_JOB, with_particles
from harness.processes import MPIRUN, PMCL, launched, measure, pmcl_run
from harness.table import hardware, table

from pmcl.files.input import read_job
from pmcl.files.names import STATE
from pmcl.files.results import read_results
from pmcl.spaces.bosons.index import dimension

HEADER = (
    *("command", "t", "steps", "seconds", "GB per rank", "GB in all"),
    *("state.h5 GB", "energy drift", "norm − 1"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=positive_integer, default=100)
    parser.add_argument("--ranks", type=positive_integer, default=2)
    parser.add_argument("--until", type=float, default=1e-4, help="the resumed run doubles it")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--scratch", help="a disk with room for two states (3.1 GB)")
    options = parser.parse_args()
    print(f"{hardware()}; {dimension(options.particles, 6):,} configurations\n", flush=True)
    overrides = [
        *with_particles(read_job(LARGE_JOB), options.particles),
        *(f"evolve.{key}={options.until}" for key in ("until", "every")),
        *options.set,
    ]
    rows = []
    with tempfile.TemporaryDirectory(dir=options.scratch) as scratch:
        folder = Path(scratch, "run")
        commands = {
            "run": pmcl_run(LARGE_JOB, folder, overrides),
            "resume": [*PMCL, "resume", str(folder), f"--set=evolve.until={2 * options.until}"],
        }
        for name, command in commands.items():
            cost = measure(launched(MPIRUN, options.ranks, command))
            print(cost.output, flush=True)
            results = read_results(folder)
            record, series = results.record, results.series["evolve"]
            assert record.progress is not None
            peak = cost.peak_bytes / 1e9
            rows.append(
                (
                    *(name, series["time"][-1], record.progress["steps"], cost.wall_seconds),
                    *(peak, options.ranks * peak),
                    (folder / STATE).stat().st_size / 1e9,
                    *(series["energy"][-1] / series["energy"][0] - 1, series["norm"][-1] - 1),
                )
            )
    print(table(HEADER, rows))


if __name__ == "__main__":
    main()
