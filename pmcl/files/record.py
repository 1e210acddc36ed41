"""What a run knows of itself beside its arrays. Both of its files store this."""

import json
import os
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from pmcl.model.job import Job
from pmcl.solvers.growth.budget import most_configurations
from pmcl.terms.interaction import is_singular


class Level(BaseModel):
    """How one relaxation ended."""

    energy: float
    residual: float
    iterations: int
    orbitals: int
    converged: bool
    tolerance_met: bool
    error_rate: float
    resolved_error_rate: float
    horizon: float
    edge_rate: float = 0.0
    configurations: int | None = None
    obstacle: str = ""  # "budget" or "memory", if that kept the space from growing as it had to.
    rounding_floor: float = 0.0  # The residual, if rounding kept it above the accuracy.
    keeps_symmetry: bool = False


class Change(BaseModel):
    """One change of M, and how far it moved the state."""

    time: float
    before: int
    after: int
    distance: float


class Aims(BaseModel):
    """What was asked for: the part of the input that a result is judged by."""

    particles: int
    points: list[int]
    states: int  # 0 without a relaxation.
    until: float | None
    tolerance: float | None
    max_orbitals: int | None
    error_limit: float
    has_zero_range: bool  # W is infinite at r = 0: the true error rate depends on the grid.
    max_configurations: int | None = None  # The budget, on the ranks that last ran the job.

    @classmethod
    def of(cls, job: Job, ranks: int = 1) -> "Aims":
        last = job.relax.system_for(job.system) if job.relax and not job.evolve else job.system
        times = np.linspace(0, job.evolve.until, 8).tolist() if job.evolve else [0.0]
        return cls(
            particles=job.system.particles,
            points=list(job.grid.points),
            states=job.relax.states if job.relax else 0,
            until=job.evolve.until if job.evolve else None,
            tolerance=job.adapt.tolerance if job.adapt else None,
            max_orbitals=job.adapt.max_orbitals if job.adapt else None,
            error_limit=job.output.error_limit,
            has_zero_range=any(is_singular(last, job.grid, t) for t in times),
            max_configurations=most_configurations(job.adapt, ranks),
        )


class Record(BaseModel):
    """With a state, all that is needed to go on."""

    aims: Aims
    run_id: str = Field(default_factory=lambda: os.urandom(8).hex())
    checkpoint: int = 0  # How many have been made: it pairs a state with its results.
    levels: list[Level] = []
    iterations: int = 0  # Of the relaxation under way.
    progress: dict[str, Any] | None = None  # Of the evolution, once it has begun.
    changes: list[Change] = []
    warnings: dict[str, str] = {}  # By kind, so that each is given once.
    timing: dict[str, dict[str, float]] = {}  # Seconds by phase and part, over all restarts.
    peak_memory: int = 0  # Bytes, on the rank that needed most.
    carry_loss: float | None = None  # The share of the particles lost in coming from another grid.

    def to_json(self) -> str:
        return json.dumps(self.model_dump())  # Unlike pydantic's own writer, this keeps NaN.

    @classmethod
    def from_json(cls, text: str) -> "Record":
        return cls.model_validate(json.loads(text))
