"""‖Φ(t) − Ψ_exact(t)‖ ≤ ∫ ε dt, from the error rate at the ends of the steps."""

from math import inf, isnan

from pmcl.solvers.progress import Progress

# Steps are kept short enough for the curvature of ε to be this small a part of its integral.
_CURVATURE_SHARE = 0.02


def extend_bound(progress: Progress, length: float, before: float, after: float) -> float:
    """Adds one step. Returns the longest next step that resolves ε.

    It takes the larger of the trapezoid and the parabola, so it errs on the safe side.
    """
    trapezoid = length * (before + after) / 2
    bulge = 0.0
    if not isnan(progress.previous_time):
        earlier = progress.time - progress.previous_time
        slopes = (after - before) / length - (before - progress.previous_rate) / earlier
        bulge = -(length**3) / 6 * slopes / (length + earlier)
    progress.error_bound += trapezoid + max(bulge, 0.0)
    progress.previous_time, progress.previous_rate = progress.time, before

    # Where ε is next to nothing, its rounding error must not set the step.
    mean_rate = progress.error_bound / (progress.time + length)
    allowed = _CURVATURE_SHARE * length * max(before, after, mean_rate, 1e-4 / progress.time_scale)
    return length * max((allowed / abs(bulge)) ** 0.5, 0.5) if bulge else inf


def restart_quadrature(progress: Progress) -> None:
    """After a change of M, ε has jumped, and earlier values say nothing about its curve."""
    progress.previous_time = progress.previous_rate = float("nan")
