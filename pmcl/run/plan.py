"""What a job needs, worked out without building anything; and the refusal of what cannot fit."""

import shutil
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pmcl.analysis import request
from pmcl.errors import InputError
from pmcl.files import names
from pmcl.files.state_label import StateLabel, read_label
from pmcl.fock.index import LARGEST_DIMENSION, dimension
from pmcl.model.job import Job
from pmcl.parallel.petsc import largest_vector
from pmcl.run.layouts import layout_of, rows_by_group
from pmcl.run.memory import Allowance
from pmcl.run.wording import counted, in_bytes, in_digits
from pmcl.solvers.footprint import ghost_bytes, peak_bytes
from pmcl.space.footprint import local_points

MOST_RESULTS_BYTES = 10**12
_COPIES_OF_A_STATE_IN_USE = 5


@dataclass(frozen=True)
class Needs:
    """For one M and one rank count. Ghost bytes are per action of H, on the worst rank."""

    orbitals: int
    configurations: int
    bytes_per_rank: int
    ghost_bytes_per_rank: int | None
    state_bytes: int
    results_bytes: int


def starting_orbitals(job: Job) -> int:
    """M as the first solver begins."""
    if job.relax is not None and isinstance(job.relax.orbitals, int):
        return job.relax.orbitals
    initial = job.initial
    if initial is None:
        return 1
    if initial.size is not None:
        return initial.size
    assert initial.file is not None
    from pmcl.files.mctdhb.state import is_mctdhb_state, saved_orbital_count

    if is_mctdhb_state(initial):
        return saved_orbital_count(initial.file)
    try:
        return read_label(initial.file).orbitals
    except InputError as error:
        raise InputError(f"initial.file: {error}") from error


def bytes_per_rank(job: Job, orbitals: int, ranks: int, memory: int | None) -> int:
    """The peak on the rank that needs most: solver, observables, and the row being written."""
    configurations = dimension(job.system.particles, orbitals)
    if configurations > LARGEST_DIMENSION:
        return 16 * configurations // ranks  # One vector is enough to rule it out.
    beside = bytes_beside_solver(job, orbitals, ranks)
    return peak_bytes(job, orbitals, ranks, memory and memory - beside) + beside


def bytes_beside_solver(job: Job, orbitals: int, ranks: int) -> int:
    row = max(layout_of(group, job, orbitals).row_bytes for group in rows_by_group(job))
    row = row * local_points(job.grid, ranks) // job.grid.size
    observing = request.working_bytes(job.output, job.grid, job.system.particles, orbitals, ranks)
    ground_state = state_bytes(job, orbitals) // ranks if "levels" in rows_by_group(job) else 0
    return observing + row + ground_state


def state_bytes(job: Job, orbitals: int) -> int:
    return 16 * (dimension(job.system.particles, orbitals) + orbitals * job.grid.size)


def results_bytes(job: Job, orbitals: int) -> int:
    rows = rows_by_group(job).items()
    return sum(count * layout_of(group, job, orbitals).row_bytes for group, count in rows)


def needs(job: Job, orbitals: int, ranks: int, memory: int | None = None) -> Needs:
    particles = job.system.particles
    configurations = dimension(particles, orbitals)
    can_be_counted = configurations <= LARGEST_DIMENSION
    return Needs(
        orbitals=orbitals,
        configurations=configurations,
        bytes_per_rank=int(bytes_per_rank(job, orbitals, ranks, memory)),
        ghost_bytes_per_rank=int(ghost_bytes(particles, orbitals, ranks))
        if can_be_counted
        else None,
        state_bytes=state_bytes(job, orbitals),
        results_bytes=results_bytes(job, orbitals),
    )


def make_plan(job: Job, ranks: int, memory: int | None) -> dict[str, Any]:
    """The needs at the starting M, with those at adapt.max_orbitals inside."""
    request.check_request(job.output, job.grid, job.system.particles)
    start = needs(job, starting_orbitals(job), ranks, memory)
    largest = None
    if job.adapt is not None:
        largest = asdict(needs(job, min(job.adapt.max_orbitals, job.grid.size), ranks, memory))
    return {
        "particles": job.system.particles,
        "points": list(job.grid.points),
        "ranks": ranks,
        "output_times": rows_by_group(job).get("evolve", 0),
        "memory_per_rank": memory,
        **asdict(start),
        "at_max_orbitals": largest,
    }


def index_limit(petsc: Any | None) -> int:
    """The most configurations that can be numbered."""
    return LARGEST_DIMENSION if petsc is None else largest_vector(petsc)


def why_too_large(
    job: Job, orbitals: int, ranks: int, allowed: Allowance, most_configurations: int
) -> str | None:
    """The cause and the cure, if the job cannot run with that M."""
    configurations = dimension(job.system.particles, orbitals)
    size = (
        f"system.particles = {job.system.particles} in {counted(orbitals, 'orbital')} make "
        f"{counted(configurations, 'configuration')}"
    )
    if configurations > LARGEST_DIMENSION:
        return f"{size}, more than any memory can hold. Use fewer orbitals."
    needed = bytes_per_rank(job, orbitals, ranks, allowed.size)
    if needed > allowed.size:
        return (
            f"{size}. With {counted(job.grid.size, 'grid point')} on {counted(ranks, 'rank')}, "
            f"that needs {in_bytes(needed)} of memory per rank, but {allowed.source} allows "
            f"{in_bytes(allowed.size)}. Use fewer orbitals or grid.points, or more nodes: "
            "`pmcl plan INPUT --ranks R` gives the figures."
        )
    if configurations > most_configurations:
        return (
            f"{size}, but this PETSc's 32-bit indices reach {in_digits(most_configurations)}. "
            "Use a PETSc built --with-64-bit-indices, or fewer orbitals."
        )
    return None


def refuse_oversize_state(label: StateLabel, ranks: int, allowed: Allowance) -> None:
    """For a saved state that is only to be measured, or cut down to fewer orbitals."""
    numbers = dimension(label.depth, label.orbitals) + label.orbitals * label.grid().size
    needed = _COPIES_OF_A_STATE_IN_USE * 16 * numbers // ranks
    if needed > allowed.size:
        raise InputError(
            f"Working with {label.path} on {counted(ranks, 'rank')} needs {in_bytes(needed)} of "
            f"memory per rank, but {allowed.source} allows {in_bytes(allowed.size)}. "
            "Use more nodes."
        )


def _output_cure(job: Job) -> str:
    if job.evolve is None:
        return "Ask for fewer output.observables"
    fewer_rows = "Raise evolve.every" if job.evolve.times is None else "Give fewer evolve.times"
    return f"{fewer_rows}, set output.density = false, ask for fewer output.observables"


def refuse_oversize_output(job: Job, orbitals: int, room: int | None = None) -> None:
    """`room` is the memory for results that are kept there, and not in a file."""
    size = results_bytes(job, orbitals)
    most = MOST_RESULTS_BYTES if room is None else room
    if size > most:
        rows = counted(sum(rows_by_group(job).values()), "row")
        limit = "the limit is" if room is None else "the memory holds"
        raise InputError(
            f"The results would take {in_bytes(size)} in {rows}; {limit} {in_bytes(most)}. "
            f"{_output_cure(job)}, or use fewer grid.points."
        )


def refuse_too_little_disk(job: Job, orbitals: int, folder: Path) -> None:
    """Each file is written beside its last version, so both need room twice."""
    kept = len(job.output.keep_states) + rows_by_group(job).get("levels", 0)
    kept += request.needs_initial_state(job.output) + (job.output.compare_with is not None)
    results, state = results_bytes(job, orbitals), state_bytes(job, orbitals)
    patterns = (f"{names.RESULTS}*", f"{names.STATE}*", f"{names.KEPT_STATES}/*")
    own = sum(path.stat().st_size for pattern in patterns for path in folder.glob(pattern))
    needed, disk = 2 * results + (2 + kept) * state, shutil.disk_usage(folder)
    if disk.total and needed > disk.free + own:  # Some network mounts report no size at all.
        fewer_states = " or output.keep_states" if job.output.keep_states else ""
        raise InputError(
            f"The run needs {in_bytes(needed)} of disk, for results of {in_bytes(results)} and "
            f"states of {in_bytes(state)}, but {folder} has room for {in_bytes(disk.free + own)}. "
            f"{_output_cure(job)}{fewer_states}, or make room."
        )
