"""A whole time step at M = 6 with no pruning: two ranks against one, and growth with size."""

import argparse
import json
import sys
from typing import Any

from harness.clock import Clock, announced_clock, benchmark_parser, positive_integer
from harness.flops import STAGES, action_flops
from harness.inputs import LARGE_JOB, with_particles
from harness.processes import MPIRUN, launched, measure
from harness.table import table

from pmcl.basis.grid.mesh import Mesh
from pmcl.files.input import read_job
from pmcl.method.hamiltonian import Hamiltonian
from pmcl.parallel.comm import world
from pmcl.parallel.timer import PARTS, seconds_spent
from pmcl.run.machine.memory import peak_resident_bytes
from pmcl.solvers.evolution.loop import Evolution
from pmcl.solvers.initial import initial_state
from pmcl.spaces.bosons.index import dimension
from pmcl.spaces.warm_up import compile_kernels

ORBITALS = 6
REPORT_MARK = "step: "


def report_step(particles: int, clock: Clock) -> None:
    """On every rank: times steps after the first, which also sets up. The root prints the best."""
    comm = world()
    job = read_job(LARGE_JOB, with_particles(read_job(LARGE_JOB), particles))
    assert job.initial and job.evolve
    hamiltonian = Hamiltonian(job.system, Mesh(job.grid, comm))
    evolution = Evolution(hamiltonian, initial_state(hamiltonian, job.initial), job.evolve)
    evolution.step(1.0)
    reports: list[dict[str, Any]] = []
    for _ in range(clock.repeats):
        before, rejected = seconds_spent(), evolution.progress.rejected_steps
        seconds, _ = clock.once(lambda: evolution.step(1.0))
        tries = 1 + evolution.progress.rejected_steps - rejected
        parts = {part: comm.sum(now - before[part]) for part, now in seconds_spent().items()}
        reports.append({"seconds": comm.max(seconds) / tries, "parts": parts})
    peak = comm.max(peak_resident_bytes())
    if comm.is_root:
        best = min(reports, key=lambda report: report["seconds"])
        print(REPORT_MARK + json.dumps(best | {"peak": peak}))


def measured_step(particles: int, ranks: int, clock: Clock) -> dict[str, Any]:
    """In fresh processes, so that each size has a peak memory of its own."""
    command = [sys.executable, __file__, f"--worker={particles}", f"--repeats={clock.repeats}"]
    output = measure(launched(MPIRUN, ranks, command + ["--cpu-time"] * clock.cpu_time)).output
    return json.loads(output.partition(REPORT_MARK)[2].splitlines()[0])


def main() -> None:
    parser = benchmark_parser(__doc__, repeats=1)
    parser.add_argument("study", nargs="?", choices=("ranks", "growth"), default="ranks")
    parser.add_argument(
        "--particles",
        type=positive_integer,
        nargs="+",
        help="default: 50 for ranks (3.5 million configurations), 38 62 for growth (10⁶, 10⁷)",
    )
    parser.add_argument("--worker", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.worker:
        report_step(options.worker, Clock(options.cpu_time, options.repeats))
        return
    clock = announced_clock(options)
    compile_kernels()
    if options.study == "ranks":
        cases = [(count, ranks) for count in options.particles or [50] for ranks in (1, 2)]
    else:
        cases = [(count, 1) for count in options.particles or [38, 62]]
    reports = [measured_step(*case, clock) for case in cases]
    rows = []
    for (particles, ranks), report in zip(cases, reports, strict=True):
        size = dimension(particles, ORBITALS)
        each = 1e6 * report["seconds"] / size
        first = 1e6 * reports[0]["seconds"] / dimension(cases[0][0], ORBITALS)
        shares = [f"{report['parts'][part] / sum(report['parts'].values()):.0%}" for part in PARTS]
        rate = STAGES * action_flops(particles, ORBITALS) / (1e9 * ranks * report["seconds"])
        change = first / each if options.study == "ranks" else each / first
        times = (report["seconds"], each, change, rate)
        rows.append((particles, size, ranks, *times, report["peak"] / 1e6, *shares))
    ratio = "speed-up" if options.study == "ranks" else "growth"
    header = ("N", "configurations", "ranks", "s/step", "µs/configuration", ratio, "Gflop/s")
    print(table((*header, "MB/rank", *PARTS), rows))


if __name__ == "__main__":
    main()
