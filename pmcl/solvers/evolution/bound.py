"""‖Φ(t) − Ψ_exact(t)‖ ≤ ∫ ε dt, from the error rate at the ends of the steps."""

from dataclasses import dataclass
from math import inf, isnan, nan

from pmcl.solvers.evolution.progress import Progress

# Steps are kept short enough for the curvature of ε to be this small a part of its integral.
_CURVATURE_SHARE = 0.01
# Across a jump in ε no step is short enough, and one of this part of the time scale will do.
_SHORT_ENOUGH = 1e-4


@dataclass(frozen=True)
class Increment:
    integral: float  # of ε over one step, erring upwards
    longest_step: float  # that resolves ε here


def bound_increment(
    progress: Progress, length: float, before: float, after: float, particles: int = 1
) -> Increment:
    """A parabola through the last three rates, with half its bulge again for safety."""
    if isnan(progress.previous_time):
        # With no third point, the rate counts at its larger end.
        bulge = length * abs(after - before) / 3
    else:
        earlier = progress.time - progress.previous_time
        slopes = (after - before) / length - (before - progress.previous_rate) / earlier
        bulge = -(length**3) / 6 * slopes / (length + earlier)
    # Where ε is next to nothing, its rounding error must not set the step. That grows as √N.
    least_rate = 1e-5 * max(1.0, particles / 1000) ** 0.5 / progress.time_scale
    mean_rate = progress.error_bound / (progress.time + length)
    allowed = _CURVATURE_SHARE * length * max(before, after, mean_rate, least_rate)
    longest = length * (allowed / abs(bulge)) ** 0.5 if bulge else inf
    return Increment(
        length * (before + after) / 2 + 1.5 * max(bulge, 0.0),
        max(longest, _SHORT_ENOUGH * progress.time_scale),
    )


def extend_bound(progress: Progress, increment: Increment, before: float) -> None:
    """Books an accepted step, before the time moves on."""
    progress.error_bound += increment.integral
    progress.previous_time, progress.previous_rate = progress.time, before


def restart_quadrature(progress: Progress) -> None:
    """After a change of M, ε has jumped, and earlier values say nothing about its curve."""
    progress.previous_time = progress.previous_rate = nan
