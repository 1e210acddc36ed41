"""What a scaling study runs on each rank count."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from benchmarks.harness.inputs import with_particles
from pydantic import BaseModel, ValidationError
from scipy.fft import next_fast_len

from pmcl.errors import InputError
from pmcl.files.input import read_job
from pmcl.job import Job
from pmcl.spaces.bosons.index import dimension

Growth = Literal["nothing", "particles", "grid"]
STUDY_FILE = "study.json"


class Point(BaseModel):
    """One run of a study."""

    ranks: int
    overrides: list[str]
    configurations: int
    grid_points: int

    @property
    def name(self) -> str:
        return f"ranks-{self.ranks}"


class Study(BaseModel):
    """A strong study grows nothing. A weak one keeps the work per rank nearly constant."""

    input: Path
    grow: Growth
    points: list[Point]

    @property
    def kind(self) -> str:
        return "strong" if self.grow == "nothing" else "weak"

    def work(self, point: Point) -> int:
        return point.grid_points if self.grow == "grid" else point.configurations

    def save(self, folder: Path) -> None:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} exists and is not empty. Choose another folder with -o.")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / STUDY_FILE).write_text(self.model_dump_json(indent=1))

    @classmethod
    def load(cls, folder: Path) -> "Study":
        try:
            return cls.model_validate_json((folder / STUDY_FILE).read_bytes())
        except (OSError, ValidationError) as error:
            raise InputError(
                f"{folder} has no readable {STUDY_FILE}. Name the folder that a study was given."
            ) from error


def fixed_orbital_count(job: Job) -> int:
    if job.adapt:
        raise InputError("[adapt] changes the work from step to step. Take it out and fix M.")
    count = (job.relax and job.relax.orbitals) or (job.initial.size if job.initial else 1)
    if not isinstance(count, int):
        raise InputError("M is known only to initial.file. State it as initial.orbitals too.")
    return count


def nearest_particle_count(configurations: float, orbitals: int) -> int:
    """The N whose D(N, M) is nearest to `configurations`, by ratio."""
    counts = range(1, math.ceil(configurations) + 1)
    above = bisect_left(counts, configurations, key=lambda count: dimension(count, orbitals))
    return min(
        counts[max(above - 1, 0) : above + 1],
        key=lambda count: abs(math.log(dimension(count, orbitals) / configurations)),
    )


def _refined(points: Sequence[int], factor: float) -> list[int]:
    """Lengths that transform quickly. Each axis makes up for the rounding of those before it."""
    lengths = []
    for done, length in enumerate(points):
        lengths.append(next_fast_len(round(length * factor ** (1 / (len(points) - done)))))
        factor *= length / lengths[-1]
    return lengths


def _grown(job: Job, grow: Growth, factor: float) -> list[str]:
    if grow == "nothing" or factor == 1:
        return []
    if job.initial and job.initial.file:
        raise InputError("initial.file has one size. A weak study needs formulas in [initial].")
    if grow == "grid":
        return [f"grid.points={_refined(job.grid.points, factor)}"]
    orbitals = fixed_orbital_count(job)
    if orbitals == 1:
        raise InputError("With M = 1 there is one configuration at any N. Use --grow grid.")
    wanted = factor * dimension(job.system.particles, orbitals)
    return with_particles(job, nearest_particle_count(wanted, orbitals))


def plan_study(
    path: Path,
    overrides: Sequence[str],
    rank_counts: Sequence[int],
    grow: Growth,
    particles: int | None = None,
) -> Study:
    """The input as given runs on the fewest ranks. Every run's input is checked here."""
    if particles:
        overrides = [*overrides, *with_particles(read_job(path, overrides), particles)]
    base = read_job(path, overrides)
    shared = [*overrides, "evolve.prune=false"] if base.evolve else list(overrides)
    points = []
    for ranks in sorted(set(rank_counts)):
        changes = shared + _grown(base, grow, ranks / min(rank_counts))
        job = read_job(path, changes)
        size = dimension(job.system.particles, fixed_orbital_count(job))
        points.append(
            Point(ranks=ranks, overrides=changes, configurations=size, grid_points=job.grid.size)
        )
    return Study(input=path.resolve(), grow=grow, points=points)
