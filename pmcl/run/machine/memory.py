"""How much memory a job may use, and how much it has used."""

import os
import resource
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from pmcl.parallel.comm import Comm


class Allowance(NamedTuple):
    """A number of bytes, and what sets it."""

    size: int
    source: str


def cgroup_limits(root: Path = Path("/")) -> Iterator[Allowance]:
    """The limits of this process's control group and of those above it, version 1 or 2."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, place = line.split(":", 2)
        if not controllers:
            mount, name = "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        group = Path(place.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # No such file, or "max".
                yield Allowance(int((root / mount / folder / name).read_text()), "the cgroup limit")


def slurm_limits(environment: Mapping[str, str] = os.environ) -> Iterator[Allowance]:
    """What Slurm has granted on this node."""

    def number(name: str) -> int:
        text = environment.get(name, "")
        return int(text) if text.isdecimal() else 0

    if megabytes := number("SLURM_MEM_PER_NODE"):
        yield Allowance(megabytes * 2**20, "Slurm's --mem")
    elif megabytes := number("SLURM_MEM_PER_CPU") * number("SLURM_CPUS_ON_NODE"):
        yield Allowance(megabytes * 2**20, "Slurm's --mem-per-cpu")


def allowance_per_rank(ranks_on_node: int, held_by_all: int | None = None) -> Allowance:
    """The tightest limit on this node, shared equally. What the ranks hold already is theirs."""
    own = psutil.Process().memory_info()
    free = psutil.virtual_memory().available + (own.rss if held_by_all is None else held_by_all)
    size, source = min([Allowance(free, "the free memory"), *cgroup_limits(), *slurm_limits()])
    limits = [Allowance(size // ranks_on_node, source)]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        limits.append(Allowance(address_space - own.vms + own.rss, "ulimit -v"))
    return min(limits)


def allowance(comm: Comm) -> Allowance:
    """What every rank may use: the least over the nodes. Collective."""
    node = comm.on_this_node()
    mine = allowance_per_rank(node.size, node.sum(psutil.Process().memory_info().rss))
    node.free()
    least = comm.min(mine.size)
    return comm.bcast(mine, comm.min(comm.rank if mine.size == least else comm.size))


def peak_resident_bytes() -> int:
    """The most memory that this process has held."""
    with suppress(OSError, IndexError):  # Unlike getrusage, this leaves out the parent's peak.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak
