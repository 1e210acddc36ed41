"""Memory and traffic per rank, counted without building anything."""

from pmcl.fock.index import dimension
from pmcl.fock.traffic import most_ghosts
from pmcl.model.grid import Grid
from pmcl.model.job import Job
from pmcl.model.settings import Evolve, Relax
from pmcl.model.system import System
from pmcl.solvers.tableaus import ORDER_5, ORDER_8, Tableau
from pmcl.space.footprint import local_points, workspace_bytes

_COMPLEX = 16
# Python with NumPy, Numba, HDF5, MPI and PETSc loaded.
_INTERPRETER = 215 * 2**20
_NEVER_FITS = 2**56

# Up to this size the eigensolver keeps a long basis, which saves passes over C.
LONG_BASIS_SIZE = 200_000
QUASI_NEWTON_PAIRS = 8


def ghost_bytes(particles: int, orbitals: int, ranks: int) -> int:
    """What the busiest rank receives and sends back in one action."""
    if dimension(particles, orbitals) > _NEVER_FITS:
        return _NEVER_FITS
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


def coefficient_bytes(particles: int, orbitals: int, ranks: int, vectors: float) -> int:
    size = dimension(particles, orbitals)
    total = -(-size // ranks) * int(vectors * _COMPLEX)
    if size <= _NEVER_FITS and ranks > 1:
        action = most_ghosts(particles, orbitals, ranks, 2)
        monitor = most_ghosts(particles, orbitals, ranks, 3) if particles > 2 else 0
        # The two passes share the room for ghosts. Each has a message buffer of its own in PETSc.
        total += _COMPLEX * (max(2 * action, monitor) + action + monitor)
    return total


def _other_bytes(system: System, grid: Grid, orbitals: int, ranks: int, stacks: int) -> int:
    """`stacks` copies of the orbitals, the mean fields, and the monitor's matrices."""
    fields = stacks * orbitals + 2 * orbitals**2
    pairs, triples = dimension(2, orbitals), dimension(3, orbitals)
    matrices = 10 * orbitals**4
    if system.particles > 2:
        matrices += 2 * (orbitals * pairs) ** 2 + 4 * triples**2
    on_grid = _COMPLEX * fields * local_points(grid, ranks) + workspace_bytes(system, grid, ranks)
    return _INTERPRETER + on_grid + _COMPLEX * matrices


def _evolution_bytes(
    system: System, grid: Grid, orbitals: int, ranks: int, tableau: Tableau
) -> int:
    return coefficient_bytes(
        system.particles, orbitals, ranks, evolution_vectors(tableau)
    ) + _other_bytes(system, grid, orbitals, ranks, tableau.rows + 8)


def chosen_tableau(
    system: System, grid: Grid, evolve: Evolve, orbitals: int, ranks: int, memory: int | None
) -> Tableau:
    """Order 8 is the faster. Order 5 takes two thirds of its memory."""
    if evolve.integrator != "auto":
        return ORDER_8 if evolve.integrator == "order-8" else ORDER_5
    fits = (
        memory is None or _evolution_bytes(system, grid, orbitals, ranks, ORDER_8) <= 0.7 * memory
    )
    return ORDER_8 if fits else ORDER_5


def peak_bytes(job: Job, orbital_count: int, ranks: int, memory: int | None = None) -> int:
    """The largest rank's peak over the job's phases, with no configuration pruned."""
    system, grid, peaks = job.system, job.grid, [_INTERPRETER]
    if job.evolve is not None:
        tableau = chosen_tableau(system, grid, job.evolve, orbital_count, ranks, memory)
        peaks.append(_evolution_bytes(system, grid, orbital_count, ranks, tableau))
    if job.relax is not None:
        size = dimension(system.particles, orbital_count)
        vectors = relaxation_vectors(job.relax, size, job.relax.states)
        relaxed = job.relax.system_for(system)
        stacks = 2 * QUASI_NEWTON_PAIRS + 10
        peaks.append(
            coefficient_bytes(system.particles, orbital_count, ranks, vectors)
            + _other_bytes(
                relaxed, grid, orbital_count, ranks, stacks // (1 if relaxed.rotation else 2)
            )
        )
    horizon = job.adapt.horizon if job.adapt else None
    softening = workspace_bytes(system, grid, ranks, horizon) - workspace_bytes(system, grid, ranks)
    return max(peaks) + softening
