"""Memory and traffic per rank, counted without building anything."""

from functools import lru_cache

from pmcl.basis.grid.decomposition import local_points
from pmcl.method.state import WHOLE_S_UP_TO, uses_triples
from pmcl.model.grid import Grid
from pmcl.settings import Adapt, Evolve, Relax
from pmcl.solvers.stepping.tableaus import ORDER_5, ORDER_8, Tableau
from pmcl.spaces.bosons.few_rows import has_few_rows
from pmcl.spaces.bosons.index import Caps, caps_for, count_within, dimension, raised
from pmcl.spaces.bosons.passes.capped_sweep import ENTRIES_AT_ONCE
from pmcl.spaces.bosons.passes.kinds import open_counts
from pmcl.spaces.bosons.passes.traffic import most_ghosts
from pmcl.system import System
from pmcl.terms.sums.footprint import workspace_bytes
from pmcl.terms.sums.one_body import is_real

_COMPLEX = 16
# Python with NumPy, Numba, HDF5, MPI and PETSc loaded.
_INTERPRETER = 215 * 2**20
_NEVER_FITS = 2**56

# Up to this size the eigensolver keeps a long basis, which saves passes over C.
LONG_BASIS_SIZE = 200_000
QUASI_NEWTON_PAIRS = 8


def _is_capped(particles: int, caps: Caps) -> bool:
    return min(caps, default=particles) < particles


def _capped_ghosts(size: int, orbitals: int, ranks: int) -> int:
    """An upper estimate. Counting them would take as long as building the tables."""
    return -(-size // ranks) * min(ranks - 1, orbitals + 2)


def ghost_bytes(particles: int, caps: Caps, ranks: int) -> int:
    """What the busiest rank receives and sends back in one action."""
    size, orbitals = count_within(caps), len(caps) + 1
    if size > _NEVER_FITS:
        return _NEVER_FITS
    if _is_capped(particles, caps):
        return 2 * _COMPLEX * _capped_ghosts(size, orbitals, ranks)
    return 2 * _COMPLEX * most_ghosts(particles, orbitals, ranks)


def basis_length(size: int, roots: int) -> int:
    """How many vectors the eigensolver's basis holds."""
    return 2 * roots + (12 if size <= LONG_BASIS_SIZE else 1)


def evolution_vectors(tableau: Tableau) -> float:
    return tableau.rows + 1


def relaxation_vectors(relax: Relax, size: int, roots: int) -> float:
    if relax.method != "auto":
        return 12 if relax.method == "descent" else 16
    return 2 * basis_length(size, roots) + 2 * roots + 2.5


def coefficient_bytes(particles: int, caps: Caps, ranks: int, vectors: float) -> int:
    size, orbitals = count_within(caps), len(caps) + 1
    total = -(-size // ranks) * int(vectors * _COMPLEX)
    if size > _NEVER_FITS:
        return total
    if _is_capped(particles, caps):
        return total + _bytes_for_caps(particles, caps, ranks)
    if ranks > 1:
        action = most_ghosts(particles, orbitals, ranks, 2)
        monitor = most_ghosts(particles, orbitals, ranks, 3) if particles > 2 else 0
        # The two passes share the room for ghosts. Each has a message buffer of its own in PETSc.
        total += _COMPLEX * (max(2 * action, monitor) + action + monitor)
    return total


@lru_cache(maxsize=64)
def _bytes_for_caps(particles: int, caps: Caps, ranks: int) -> int:
    """The lists of open tuples, and two vectors of the larger space that H reaches."""
    size, orbitals = count_within(caps), len(caps) + 1
    reached = count_within(raised(caps, 2, particles))
    entries = [
        open_counts(particles, caps, order).mean()
        * count_within(caps_for(particles - order, orbitals, caps))
        for order in range(1, min(particles, 2) + 1)
    ]
    building = (9 if ranks == 1 else 28) * max(entries)
    if uses_triples(particles, caps):
        triples = open_counts(particles, caps, 3).mean() * size
        building += 32 * min(triples, ENTRIES_AT_ONCE * ranks)
    own = 12 * sum(entries) + max(building, 2 * _COMPLEX * reached) + 3 * _COMPLEX * size
    ghosts = 3 * _capped_ghosts(reached, orbitals, ranks) + 5 * _capped_ghosts(
        size, orbitals, ranks
    )
    return int(own) // ranks + _COMPLEX * ghosts


def _other_bytes(system: System, grid: Grid, caps: Caps, ranks: int, stacks: int) -> int:
    """`stacks` copies of the orbitals, the mean fields, and the monitor's matrices."""
    particles, orbitals = system.particles, len(caps) + 1
    fields = stacks * orbitals + 2 * orbitals**2
    pairs, triples = dimension(2, orbitals), dimension(3, orbitals)
    if has_few_rows(particles, orbitals) and not _is_capped(particles, caps):
        fields += (3 if particles == 2 else 7) * orbitals**2
        matrices = 10 * orbitals**particles
    elif uses_triples(particles, caps) and orbitals <= WHOLE_S_UP_TO:
        matrices = 10 * orbitals**4 + 2 * (orbitals * pairs) ** 2 + 4 * triples**2
    else:
        span = min(6 * orbitals, grid.size) * (particles > 2)
        fields += 4 * span
        matrices = 10 * orbitals**4 + 5 * span * orbitals**3
        matrices += 4 * triples**2 * uses_triples(particles, caps)
    on_grid = _COMPLEX * fields * local_points(grid, ranks) + workspace_bytes(system, grid, ranks)
    return _INTERPRETER + on_grid + _COMPLEX * matrices


def _evolution_bytes(system: System, grid: Grid, caps: Caps, ranks: int, tableau: Tableau) -> int:
    return coefficient_bytes(
        system.particles, caps, ranks, evolution_vectors(tableau)
    ) + _other_bytes(system, grid, caps, ranks, tableau.rows + 8)


def chosen_tableau(
    system: System, grid: Grid, evolve: Evolve, caps: Caps, ranks: int, memory: int | None
) -> Tableau:
    """Order 8 is the faster. Order 5 takes two thirds of its memory."""
    if evolve.integrator != "auto":
        return ORDER_8 if evolve.integrator == "order-8" else ORDER_5
    fits = memory is None or _evolution_bytes(system, grid, caps, ranks, ORDER_8) <= 0.7 * memory
    return ORDER_8 if fits else ORDER_5


def peak_bytes(
    system: System,
    grid: Grid,
    adapt: Adapt | None,
    phase: Relax | Evolve,
    caps: Caps,
    ranks: int,
    memory: int | None = None,
) -> int:
    """The largest rank's peak in one phase of a job, in a space with these caps."""
    if isinstance(phase, Evolve):
        tableau = chosen_tableau(system, grid, phase, caps, ranks, memory)
        peak = _evolution_bytes(system, grid, caps, ranks, tableau)
    else:
        vectors = relaxation_vectors(phase, count_within(caps), phase.states)
        relaxed = phase.system_for(system)
        stacks = (2 * QUASI_NEWTON_PAIRS + 10) // (2 if is_real(relaxed, grid) else 1)
        peak = coefficient_bytes(system.particles, caps, ranks, vectors)
        peak += _other_bytes(relaxed, grid, caps, ranks, stacks)
    horizon = adapt.horizon if adapt else None
    softening = workspace_bytes(system, grid, ranks, horizon) - workspace_bytes(system, grid, ranks)
    return peak + softening
