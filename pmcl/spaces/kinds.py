"""Which kind of particle a system has. No other module outside that kind's folder asks."""

from collections.abc import Sequence

from pmcl.method.configurations import ConfigurationSpace, Statistics
from pmcl.parallel.comm import Comm
from pmcl.spaces.bosons.space import FockSpace
from pmcl.spaces.bosons.statistics import Bosons
from pmcl.system import System


def statistics_of(system: System) -> Statistics:
    return Bosons(system.particles)


def space_of(
    system: System, orbitals: int, comm: Comm, caps: Sequence[int] | None = None
) -> ConfigurationSpace:
    return FockSpace(system.particles, orbitals, comm, caps)
