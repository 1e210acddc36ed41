"""What can only be checked with the grid in hand, before a run starts."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from pmcl.basis.grid.mesh import Mesh
from pmcl.basis.grid.sampling import BadValueError
from pmcl.errors import InputError
from pmcl.model.system import System
from pmcl.terms.interaction import Interaction
from pmcl.terms.one_body import OneBody

# A long run is checked at a sample of its times, with about this many values of each formula.
_VALUES = 2**24
_MOST_TIMES = 200


def check_on_grid(system: System, mesh: Mesh, times: Iterable[float] = (0.0,)) -> None:
    """Raises InputError unless the trap and W are finite and real, and W is symmetric. Collective.

    The message reports the trap and the interaction together.
    """
    every_time = [float(t) for t in times] or [0.0]
    one_body, interaction = OneBody(system, mesh), Interaction(system, mesh)
    faults: list[str] = []
    with _noting(faults):
        for t in _sample(every_time, one_body.depends_on_time, mesh.share):
            one_body.trap(t)
            one_body.rotation_at(t)
    with _noting(faults):
        for t in _sample(every_time, interaction.depends_on_time, 1):
            interaction.check_strengths(t)
    with _noting(faults):
        moves = "t" in system.pair.variables | system.kernel.variables
        values = mesh.share * (2**mesh.grid.dimensions if system.kernel.is_zero else mesh.grid.size)
        for t in _sample(every_time, moves, values):
            interaction.check_shape(t)
    if faults:
        raise InputError("\n".join(faults))


def _sample(times: list[float], moves: bool, values: int) -> list[float]:
    """Evenly spread times, with the first and the last among them."""
    count = min(len(times), _MOST_TIMES, max(3, _VALUES // values)) if moves else 1
    return [times[index] for index in np.linspace(0, len(times) - 1, count).astype(int)]


@contextmanager
def _noting(faults: list[str]) -> Iterator[None]:
    try:
        yield
    except BadValueError as fault:
        faults.append(str(fault))
