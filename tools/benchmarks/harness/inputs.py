"""Where the measured inputs lie, and how to run one at another size."""

from pathlib import Path

from pmcl.errors import InputError
from pmcl.job import Job

INPUTS = Path(__file__).resolve().parents[1] / "inputs"
LARGE_JOB = INPUTS.parents[2] / "jobs" / "scaling" / "coefficients.toml"


def with_particles(job: Job, particles: int) -> list[str]:
    """Overrides that change N. In a Fock state the first orbital takes the difference."""
    overrides = [f"system.particles={particles}"]
    if job.initial and job.initial.occupations:
        others = job.initial.occupations[1:]
        if particles < sum(others):
            raise InputError(f"initial.occupations needs at least {sum(others)} particles.")
        overrides.append(f"initial.occupations={[particles - sum(others), *others]}")
    return overrides
