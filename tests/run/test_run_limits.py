"""Clocks, memory limits and plans: what is decided without running."""

import signal
from types import SimpleNamespace

import numpy as np
import pytest

from pmcl.errors import InputError
from pmcl.run.machine.memory import Allowance, allowance_per_rank, cgroup_limits, slurm_limits
from pmcl.run.machine.signals import catching_stop_signals
from pmcl.run.preparing import plan
from pmcl.run.reporting.wording import in_bytes
from pmcl.run.storing.pacing import Due, Pacer
from support.runs import GROWING, QUENCH, job_of


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.mark.mpi
@pytest.mark.parametrize(("step", "saving"), [(0.1, 0.2), (30, 1), (1, 40)])
def test_the_last_checkpoint_ends_before_the_wall_time(comm, step, saving):
    clock = Clock()
    pacer, checkpoints = Pacer(comm, 100, deadline=500, clock=clock), 0
    due = Due.NOTHING
    while due != Due.STOP:
        clock.now += step
        due = pacer.after_step(state_bytes=1000)
        if due >= Due.CHECKPOINT:
            with pacer.checkpointing(1000):
                clock.now += saving
            checkpoints += 1
    assert 500 - 2 * (step + saving) - 1 < clock.now < 500
    assert 4 <= checkpoints <= 5
    assert pacer.reason == "for the wall time"


@pytest.mark.mpi
@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT])
def test_a_signal_to_one_rank_stops_all(comm, number):
    before = signal.getsignal(number)
    with catching_stop_signals():
        pacer = Pacer(comm, 100, None, Clock())
        assert pacer.after_step(0) == Due.NOTHING
        if comm.rank == comm.size - 1:
            signal.raise_signal(number)
        assert pacer.after_step(0) == Due.STOP
    assert pacer.reason == f"on {number.name}"
    assert signal.getsignal(number) is before


def test_a_second_ctrl_c_interrupts(monkeypatch):
    monkeypatch.setattr("pmcl.run.machine.signals._ECHO_SECONDS", -1)
    with catching_stop_signals():
        signal.raise_signal(signal.SIGINT)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    ("line", "mount", "name", "unlimited"),
    [
        ("0::/job/step", "", "memory.max", "max"),
        ("4:cpu,memory:/job/step", "memory", "memory.limit_in_bytes", "9223372036854771712"),
    ],
)
def test_a_limit_on_a_parent_cgroup_counts(tmp_path, line, mount, name, unlimited):
    step = tmp_path / "sys/fs/cgroup" / mount / "job/step"
    step.mkdir(parents=True)
    (step / name).write_text(unlimited)
    (step.parent / name).write_text("4000000000\n")
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"3:pids:/\n{line}\n")
    assert min(cgroup_limits(tmp_path)).size == 4_000_000_000


def test_slurms_grant_is_shared_by_the_ranks_of_a_node(monkeypatch):
    per_cpu = {"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "8"}
    assert [limit.size for limit in slurm_limits(per_cpu)] == [800 * 2**20]
    assert list(slurm_limits({"SLURM_MEM_PER_NODE": "0"})) == []
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    assert allowance_per_rank(4) == (25 * 2**20, "Slurm's --mem")


def test_with_no_limit_the_free_memory_counts(tmp_path, monkeypatch):
    monkeypatch.setattr("pmcl.run.machine.memory.cgroup_limits", lambda: cgroup_limits(tmp_path))
    monkeypatch.setattr("pmcl.run.machine.memory.slurm_limits", lambda: slurm_limits({}))
    assert allowance_per_rank(1).source == "the free memory"


def test_the_plan_has_the_start_and_the_largest_m():
    job = job_of(GROWING, "system.particles=100", "initial.orbitals=4", "adapt.max_orbitals=6")
    within_budget = plan.make_plan(job, 2, None)["at_max_orbitals"]
    assert 1_500_000 < within_budget["configurations"] <= 3_000_000
    assert within_budget["whole_configurations"] == 96_560_646
    job = job.replace(evolve=job.evolve.replace(prune=False), relax=None)
    few, many = (plan.make_plan(job, ranks, None) for ranks in (2, 4096))
    assert few["configurations"] == 176_851
    largest = few["at_max_orbitals"]
    assert largest["configurations"] == 96_560_646
    assert largest["state_bytes"] == 16 * (96_560_646 + 6 * 32)
    assert largest["bytes_per_rank"] > 3 * largest["state_bytes"] / 2
    assert many["at_max_orbitals"]["bytes_per_rank"] < largest["bytes_per_rank"] / 10
    assert plan.make_plan(job, 1, None)["ghost_bytes_per_rank"] == 0 < few["ghost_bytes_per_rank"]


def test_narrow_petsc_indices_are_refused():
    narrow_real = SimpleNamespace(IntType=np.int32, ScalarType=np.float64)
    narrow = SimpleNamespace(IntType=np.int32, ScalarType=np.complex128)
    job, plenty = job_of(QUENCH, "system.particles=100"), Allowance(10**15, "the test")
    # 1,705,904,746 configurations: under 2³¹, but not when each counts twice.
    assert plan.why_too_large(job, (100,) * 6, 1, plenty, plan.index_limit(narrow)) is None
    assert "64-bit-indices" in plan.why_too_large(
        job, (100,) * 6, 1, plenty, plan.index_limit(narrow_real)
    )


def test_terabytes_of_output_are_refused():
    job = job_of(QUENCH, "grid.points=65536", "evolve.every=1e-7")
    with pytest.raises(InputError, match=r"2\.62 TB.*evolve\.every"):
        plan.refuse_oversize_output(job, 2)


def test_output_that_the_disk_cannot_hold_is_refused(tmp_path, monkeypatch):
    job = job_of(QUENCH, "evolve.every=1e-4")
    plan.refuse_too_little_disk(job, 2, tmp_path)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(total=10**9, free=10**6))
    with pytest.raises(InputError, match=r"has room for 1 MB.*evolve\.every"):
        plan.refuse_too_little_disk(job, 2, tmp_path)


def test_sizes_are_readable():
    sizes = (0, 999, 999_999, 1_544_970_336, 10**400)
    assert list(map(in_bytes, sizes)) == ["0 B", "999 B", "1000 kB", "1.54 GB", "1.0e+400 B"]
