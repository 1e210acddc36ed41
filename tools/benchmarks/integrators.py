"""Work against precision for the integrators on quench B, and their steps against grid and N."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import harness  # noqa: F401 (sets the BLAS threads, so it comes before NumPy)

# isort: split
from harness.clock import Clock, announced_clock, benchmark_parser
from harness.plain_dop853 import plain_dop853
from harness.solving import benchmark_job, evolved, relaxed
from harness.table import table
from matplotlib.figure import Figure

from pmcl.method.hamiltonian import Hamiltonian
from pmcl.method.wavefunction import Wavefunction

BASELINE = "plain DOP853"
PRUNED = "order-8, pruned"
INTEGRATORS = (PRUNED, "order-8", "order-5", BASELINE)
ACCURACIES = [10.0**-digits for digits in range(3, 10)]
STEP_ACCURACY = 1e-8
GRID_POINTS = (64, 128, 256, 512, 1024)
PARTICLES = (10, 100, 1000)


class Run(NamedTuple):
    integrator: str
    accuracy: float
    steps: int
    seconds: float
    error: float


class Quench:
    """Quench B with some keys changed."""

    def __init__(self, *overrides: str) -> None:
        self.job = benchmark_job("quench_b", *overrides)
        ground = relaxed(self.job).state
        whole = ground.space.resized(ground.coefficients, caps=[ground.particles])
        self.start = Wavefunction(ground.mesh, *whole, ground.orbitals)
        self.converged = self.solve("order-8", 1e-12)[0].density()

    def solve(self, integrator: str, accuracy: float) -> tuple[Wavefunction, int]:
        assert self.job.evolve
        if integrator == BASELINE:
            hamiltonian = Hamiltonian(self.job.system, self.start.mesh)
            return plain_dop853(hamiltonian, self.start, self.job.evolve.until, accuracy)
        settings = self.job.evolve.replace(
            integrator=integrator.partition(",")[0], accuracy=accuracy, prune=integrator == PRUNED
        )
        evolution = evolved(self.job.replace(evolve=settings), self.start)
        return evolution.state, evolution.progress.steps

    def run(self, integrator: str, accuracy: float, clock: Clock) -> Run:
        """The error is ∫|n − n_converged| dx / N, which no change of sign can hide."""
        seconds, (end, steps) = clock.best(lambda: self.solve(integrator, accuracy))
        error = abs(end.density() - self.converged).sum() * end.mesh.dv / end.particles
        return Run(integrator, accuracy, steps, seconds, error)


def step_counts(label: str, quenches: dict[int, Quench], clock: Clock) -> dict[int, list[Run]]:
    runs = {
        size: [quench.run(name, STEP_ACCURACY, clock) for name in INTEGRATORS]
        for size, quench in quenches.items()
    }
    rows = [(size, *run) for size, of_size in runs.items() for run in of_size]
    print(table((label, *Run._fields), rows), flush=True)
    return runs


def draw(precision: Sequence[Run], counts: dict[str, dict[int, list[Run]]]) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    work, *panels = figure.subplots(1, 3)
    for position, name in enumerate(INTEGRATORS):
        runs = [run for run in precision if run.integrator == name]
        work.loglog([run.error for run in runs], [run.seconds for run in runs], "o-", label=name)
        for panel, (label, by_size) in zip(panels, counts.items(), strict=True):
            panel.loglog(list(by_size), [of[position].steps for of in by_size.values()], "o-")
            panel.set_xticks(list(by_size), map(str, by_size))
            panel.set_xticks([], minor=True)
            panel.set(xlabel=label, ylabel="steps")
    work.set(xlabel="error in the density", ylabel="seconds")
    work.invert_xaxis()
    work.legend()
    return figure


def main() -> None:
    parser = benchmark_parser(__doc__, repeats=2)
    parser.add_argument("-o", dest="plot", type=Path, default=Path("integrators.png"))
    options = parser.parse_args()
    clock = announced_clock(options)
    quench = Quench()
    precision = [quench.run(name, each, clock) for name in INTEGRATORS for each in ACCURACIES]
    print(table(Run._fields, precision), flush=True)
    grids = {n: Quench(f"grid.points={n}", "evolve.until=0.25") for n in GRID_POINTS}
    # g(N−1) stays as in quench B, and with it the shape of the cloud.
    crowds = {
        n: Quench(f"system.particles={n}", f"system.contact={4.5 / (n - 1)}", "relax.orbitals=2")
        for n in PARTICLES
    }
    studies = {"grid points (to t = 0.25)": grids, "N (M = 2)": crowds}
    single = Clock(clock.cpu_time, repeats=1)
    counts = {label: step_counts(label, sizes, single) for label, sizes in studies.items()}
    draw(precision, counts).savefig(options.plot, dpi=100)
    print(f"The plot is in {options.plot}")


if __name__ == "__main__":
    main()
