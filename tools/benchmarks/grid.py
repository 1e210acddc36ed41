"""A 3D run on one rank and on two: speed-up, memory per rank, and the share of the transforms."""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path

from harness.clock import positive_integer
from harness.inputs import INPUTS
from harness.processes import MPIRUN, launched, mapped_bytes, measure, pmcl_run
from harness.table import hardware, table

from pmcl.files.results import read_results

# The Gaussian is a product over the axes. The other W has to go through padded Fourier transforms.
PAIRS = ("0.5*exp(-2*r**2)", "0.5*exp(-r**4)")
TWO_ORBITALS = [
    'initial.orbitals=["exp(-0.6*r**2)", "x*exp(-0.6*r**2)"]',
    "initial.occupations=[18, 2]",
    *(f"evolve.{key}=0.01" for key in ("until", "every")),
]


@dataclass(frozen=True)
class Run:
    seconds: float
    split: dict[str, float]  # The seconds of the evolution alone, by part.
    megabytes: float  # The peak of the largest rank.

    @property
    def evolving(self) -> float:
        return sum(self.split.values())

    @property
    def transform_share(self) -> float:
        """Of all the work on the orbitals, the integrator's own sums included."""
        return self.split["transforms"] / (self.split["transforms"] + self.split["other"])


def run(ranks: int, points: int, overrides: list[str], repeats: int = 1) -> Run:
    """The fastest of the repeats."""
    overrides = [f"grid.points={[points] * 3}", *overrides]
    runs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, "run")
            command = pmcl_run(INPUTS / "cloud_3d.toml", folder, overrides)
            cost = measure(launched(MPIRUN, ranks, command))
            split = read_results(folder).record.timing["evolve"]
        runs.append(Run(cost.wall_seconds, split, cost.peak_bytes / 1e6))
    return min(runs, key=lambda done: done.seconds)


def library_megabytes() -> float:
    """What each of two ranks counts as its own, but the node holds once."""
    with tempfile.TemporaryDirectory() as scratch:
        command = pmcl_run(INPUTS / "cloud_3d.toml", Path(scratch, "run"), ["grid.points=[8,8,8]"])
        return mapped_bytes(launched(MPIRUN, 2, command)) / 1e6


def compare_ranks(pair: str, points: int, repeats: int, bare: list[Run], shared: float) -> str:
    one, two = (run(ranks, points, [f'system.pair="{pair}"'], repeats) for ranks in (1, 2))
    own = [done.megabytes - small.megabytes for done, small in zip((one, two), bare, strict=True)]
    on_node = two.megabytes - shared / 2
    rows = [
        ("seconds, whole process", one.seconds, two.seconds, one.seconds / two.seconds),
        ("seconds, evolution", one.evolving, two.evolving, one.evolving / two.evolving),
        ("peak MB per rank", one.megabytes, two.megabytes, two.megabytes / one.megabytes),
        ("the same, shared pages split", one.megabytes, on_node, on_node / one.megabytes),
        ("the same, less an 8³ run's", *own, own[1] / max(own[0], 1.0)),
        ("transforms' share", one.transform_share, two.transform_share, ""),
    ]
    return table((f"{points}³, M = 3, W = {pair}", "1 rank", "2 ranks", "ratio"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=positive_integer, default=64, help="on each axis")
    parser.add_argument("--repeats", type=positive_integer, default=1, help="the fastest counts")
    options = parser.parse_args()
    print(f"{hardware()}; wall time, best of {options.repeats}\n", flush=True)
    run(1, 8, [])  # Compiles the kernels if their cache is cold.
    bare = [run(ranks, 8, []) for ranks in (1, 2)]
    shared = library_megabytes()
    for pair in PAIRS:
        print(compare_ranks(pair, options.points, options.repeats, bare, shared), flush=True)
    points = 2 * options.points
    large = [(pair, run(2, points, [f'system.pair="{pair}"', *TWO_ORBITALS])) for pair in PAIRS]
    rows = [(pair, done.seconds, done.megabytes / 1000) for pair, done in large]
    print(table((f"{points}³, M = 2, two ranks, W", "seconds", "peak GB per rank"), rows))


if __name__ == "__main__":
    main()
