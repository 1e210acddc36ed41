"""All that an evolution remembers beside its state. A checkpoint stores it whole."""

from dataclasses import dataclass
from math import nan


@dataclass
class Progress:
    """Plain numbers. NaN stands for "never" or "not yet"."""

    time: float = 0.0
    error_bound: float = 0.0
    horizon: float = 0.0
    time_scale: float = 1.0
    norm: float = 1.0  # what the norm would be, had no step been normalised
    steps: int = 0
    rejected_steps: int = 0

    missed_since: float = nan
    worst_rate: float = nan  # the largest resolved rate above the tolerance
    missed_for_memory: bool = False
    missed_for_budget: bool = False
    missed_for_caps: bool = False  # given ones
    cramped_since: float = nan  # when the caps first could not hold the edge rate under its ceiling
    worst_edge_rate: float = nan  # since then
    edge_ceiling: float = nan  # at that time

    next_step: float = nan
    recent_step: float = 0.0
    stiff_part_time: float = 0.0
    previous_time: float = nan
    previous_rate: float = nan

    allowance_spent: float = 0.0  # ∫ resolved rate dt, and the distances moved by shrinking
    search_above_rate: float = 0.0
    searched_up_to: int = 0  # the max_orbitals under which that search failed
    shrink_after: float = 0.0
    shrink_pause: float = 0.0
    last_shrink: float = nan
    last_busy: float = nan  # when the rate last stood too high for a drop
    last_active: float = nan  # when it was last more than negligible

    lap_step: float = 0.0  # the longest step proposed since the pace was last judged
    last_lap_step: float = 0.0
    crawling_laps: int = 0
    endless_laps: int = 0
    has_crawled: bool = False

    next_stride: float = 0.0  # the time to the next monitored state, if more than a step
    edge_coupling: float = 0.0  # the edge rate over the norm of the rim, as last seen
    next_cut: int = 0  # the step after which narrower caps are next tried
    cut_caution: float = 1.0  # how much less than usual that cut may take
    largest_space: int = 0
