"""All that an evolution remembers beside its state. NaN stands for "never" or "not yet".

These are working names. `files/record.py` says under which names they are stored.
"""

from dataclasses import dataclass, field
from math import isnan, nan

import numpy as np

from pmcl.solvers.evolution.bound import ErrorBound
from pmcl.solvers.evolution.edge_control import EdgeMemory
from pmcl.solvers.growth.adaptation import AdaptationMemory
from pmcl.solvers.growth.pruning import Pruning
from pmcl.solvers.monitor import Monitor
from pmcl.solvers.stepping.step_size import StepMemory


@dataclass
class Shortfall:
    """Since when, by how much and why a rate has passed its limit."""

    missed_since: float = nan  # the tolerance
    worst_rate: float = nan
    cramped_since: float = nan  # the ceiling on the edge rate
    worst_edge_rate: float = nan
    edge_ceiling: float = nan  # when it was first passed
    missed_for_memory: bool = False
    missed_for_budget: bool = False
    missed_for_caps: bool = False  # given ones

    def of_tolerance(
        self, t: float, length: float, old: Monitor, new: Monitor, limit: float, pruning: Pruning
    ) -> None:
        before, after = old.resolved_rate, new.resolved_rate
        if isnan(self.missed_since):
            under = max(limit - before, 0) / (after - before) if after > before else 0
            self.missed_since = t - length * (1 - under)
        self.worst_rate = float(np.fmax(self.worst_rate, after))
        self.missed_for_memory |= pruning.budget.refusal == "memory"
        self.missed_for_budget |= pruning.budget.refusal == "budget"
        self.missed_for_caps |= not pruning.follows_state and new.edge_for_caps > new.of_orbitals

    def of_ceiling(self, t: float, edge_rate: float, ceiling: float, pruning: Pruning) -> None:
        if isnan(self.cramped_since):
            self.cramped_since, self.edge_ceiling = t, ceiling
        self.worst_edge_rate = float(np.fmax(self.worst_edge_rate, edge_rate))
        self.missed_for_memory |= pruning.budget.refusal == "memory"


@dataclass
class Progress:
    """Each controller is given its own part, and sees no other."""

    time: float = 0.0
    time_scale: float = 1.0
    horizon: float = 0.0
    norm: float = 1.0  # what the norm would be, had no step been normalised
    steps: int = 0
    rejected_steps: int = 0
    largest_space: int = 0
    stiff_part_time: float = 0.0

    bound: ErrorBound = field(default_factory=ErrorBound)
    step: StepMemory = field(default_factory=StepMemory)
    edge: EdgeMemory = field(default_factory=EdgeMemory)
    adaptation: AdaptationMemory = field(default_factory=AdaptationMemory)
    shortfall: Shortfall = field(default_factory=Shortfall)

    @property
    def error_bound(self) -> float:
        return self.bound.error_bound

    @property
    def next_step(self) -> float:
        return self.step.next_step

    def charge(self, distance: float) -> None:
        """For whatever moves the state beside its equations."""
        self.bound.error_bound += distance
        self.adaptation.allowance_spent += distance
