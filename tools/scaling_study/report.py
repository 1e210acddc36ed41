"""A study's table and plot, from the time split that each run stored."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from benchmarks.harness.table import table
from matplotlib.figure import Figure

from pmcl.errors import InputError
from pmcl.files.results import read_results
from pmcl.parallel.timer import PARTS, Part

from .study import Point, Study

HEADER = (
    *("ranks", "configurations", "grid points", "steps", "s/step", "speed-up", "efficiency"),
    *(f"{part} s" for part in PARTS),
    "MB/rank",
)


@dataclass(frozen=True)
class Measurement:
    point: Point
    steps: int  # Rejected ones too, since they cost as much.
    parts: dict[Part, float]  # Seconds per step.
    peak_bytes: int

    @property
    def seconds(self) -> float:
        """Per step, without the output: that is paid per checkpoint, and a study is short."""
        return sum(self.parts.values()) - self.parts["output"]


def read_measurement(folder: Path, point: Point) -> Measurement:
    """Of the evolution, or of the relaxation if there is none."""
    results = read_results(folder / point.name)
    record = results.record
    if results.status != "finished":
        raise InputError(f"It is {results.status}, not finished. See {point.name}.log.")
    if results.ranks != point.ranks:
        raise InputError(f"It ran on {results.ranks} ranks. Check --launcher.")
    if record.progress:
        phase, steps = "evolve", record.progress["steps"] + record.progress["rejected_steps"]
    else:
        phase, steps = "relax", sum(level.iterations for level in record.levels)
    parts = {part: record.timing[phase][part] / max(steps, 1) for part in PARTS}
    return Measurement(point, steps, parts, record.peak_memory)


def speed_ups(study: Study, measurements: list[Measurement]) -> np.ndarray:
    """Work per second, over that of the first run. In a strong study the work cancels."""
    rates = np.array([study.work(run.point) / run.seconds for run in measurements])
    return rates / rates[0]


def rows(study: Study, measurements: list[Measurement]) -> list[tuple[float, ...]]:
    fewest = measurements[0].point.ranks
    return [
        (
            *(run.point.ranks, run.point.configurations, run.point.grid_points, run.steps),
            *(run.seconds, speed_up, speed_up * fewest / run.point.ranks),
            *run.parts.values(),
            run.peak_bytes / 1e6,
        )
        for run, speed_up in zip(measurements, speed_ups(study, measurements), strict=True)
    ]


def draw(study: Study, measurements: list[Measurement]) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    figure.suptitle(f"{study.kind.capitalize()} scaling of {study.input.name}", parse_math=False)
    speed, split = figure.subplots(1, 2)
    ranks = np.array([run.point.ranks for run in measurements])
    labels = [str(count) for count in ranks]
    speed.loglog(ranks, ranks / ranks[0], "--", color="grey", label="ideal")
    speed.loglog(ranks, speed_ups(study, measurements), "o-", label="measured")
    speed.set_xticks(ranks, labels)
    speed.set_yticks(ranks / ranks[0], [f"{ideal:.4g}" for ideal in ranks / ranks[0]])
    speed.minorticks_off()
    speed.set(xlabel="ranks", ylabel="speed-up" if study.kind == "strong" else "scaled speed-up")
    speed.legend()
    # Perfect scaling gives bars of one height, so a part that fails to scale stands out.
    weights = ranks / np.array([study.work(run.point) for run in measurements])
    weights /= weights[0] * measurements[0].seconds
    bottom = np.zeros(len(ranks))
    for part in sorted(PARTS, key=lambda part: part == "output"):
        heights = weights * [run.parts[part] for run in measurements]
        split.bar(labels, heights, bottom=bottom, label=part, alpha=0.3 if part == "output" else 1)
        bottom += heights
    split.set(xlabel="ranks", ylabel="core time per unit of work, relative")
    split.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)
    return figure


def write_report(folder: Path) -> tuple[str, bool]:
    """Writes scaling.txt, .csv and .png. Returns the text, and whether every run is in it."""
    study = Study.load(folder)
    measurements, gaps = [], []
    for point in study.points:
        try:
            measurements.append(read_measurement(folder, point))
        except InputError as error:
            gaps.append(f"{point.name} is left out: {error}\n")
    if not measurements:
        return "".join(gaps), False
    figures = rows(study, measurements)
    title = f"{study.kind} scaling of {study.input.name}; seconds are per step\n\n"
    text = title + table(HEADER, figures) + "".join(gaps)
    (folder / "scaling.txt").write_text(text, encoding="utf-8")
    with (folder / "scaling.csv").open("w", newline="") as file:
        csv.writer(file).writerows([HEADER, *figures])
    draw(study, measurements).savefig(folder / "scaling.png", dpi=120)
    return text, not gaps
