"""Which datasets a job stores."""

import numpy as np

from pmcl.files.migration import OF_THE_SPACE
from pmcl.files.tables import Layout
from pmcl.model.job import Job
from pmcl.observables import request
from pmcl.observables.request import Dataset

_RATES = [
    Dataset("error_rate", "ε = ‖(H − i∂t)Φ‖", "1/time"),
    Dataset("resolved_error_rate", "ε with the interaction softened over the horizon", "1/time"),
]
_OF_A_RELAXATION = [
    Dataset("residual", "what relax.accuracy is compared with"),
    Dataset("converged", "1 if the residual met relax.accuracy", dtype=np.int64),
]
_OF_AN_EVOLUTION = [
    Dataset("norm", "‖Φ‖"),
    Dataset("error_bound", "bound on ‖Φ − Ψ_exact‖"),
]


def _common(job: Job, orbitals: int, with_density: bool) -> list[Dataset]:
    grid = job.grid
    found = [
        Dataset("energy", "total energy", "energy"),
        Dataset("orbitals", "M", dtype=np.int64),
        Dataset("occupations", "descending, summing to N", "1", ("orbital",), (orbitals,)),
        *_RATES,
        *OF_THE_SPACE,
    ]
    if with_density:
        units, dims = f"length^-{grid.dimensions}", tuple("xyz"[: grid.dimensions])
        found.append(Dataset("density", "integrates to N", units, dims, grid.points, on_grid=True))
    return found + request.datasets(job.output, grid, job.system.particles, orbitals)


def layout_of(group: str, job: Job, orbitals: int) -> Layout:
    """The group relax, levels, evolve or analysis, with rows of that M."""
    coordinates = request.coordinates(job.output, job.grid)
    common = _common(job, orbitals, with_density=job.output.density or group != "evolve")
    if group == "evolve":
        time = Dataset("time", "time", "time")
        return Layout(group, "time", [time, *common, *_OF_AN_EVOLUTION], coordinates)
    if group == "levels":
        level = Dataset("level", "0 is the ground state", dtype=np.int64)
        return Layout(group, "level", [level, *common, *_OF_A_RELAXATION], coordinates)
    return Layout(group, None, common + (_OF_A_RELAXATION if group == "relax" else []), coordinates)


def rows_by_group(job: Job) -> dict[str, int]:
    """How many rows each group has when the job is done."""
    rows = {}
    if job.relax is not None:
        rows["relax"] = 1
        if job.relax.states > 1:
            rows["levels"] = job.relax.states
    if job.evolve is not None:
        rows["evolve"] = job.evolve.output_count()
    return rows
