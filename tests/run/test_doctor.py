"""The checks at start-up, and the report of `pmcl doctor`."""

import json
import subprocess
import sys

import numpy as np
import pytest

from pmcl.errors import InstallationError
from pmcl.parallel import backend
from pmcl.run.machine import doctor


@pytest.mark.mpi
def test_a_sound_installation_has_no_problem(comm):
    report = doctor.diagnose()
    assert report.problems == []
    assert report.facts["ranks"] == f"{comm.size} on 1 node(s)"
    assert (report.facts["petsc"] == "none") == (backend.load_petsc() is None)
    assert json.loads(json.dumps(report.as_dict()))["facts"]["numpy"] == np.__version__


@pytest.mark.mpi
def test_a_fault_on_the_last_rank_reaches_every_report(comm, monkeypatch):
    def broken():
        raise InstallationError("wrong products")

    if comm.rank == comm.size - 1:
        monkeypatch.setattr(doctor, "check_blas", broken)
    assert doctor.diagnose().text().endswith("Problem: wrong products")


@pytest.mark.mpi
def test_ranks_with_different_libraries_are_a_problem(comm, monkeypatch):
    monkeypatch.setattr(np, "__version__", f"1.{comm.rank}")
    assert len(doctor.diagnose().problems) == (comm.size > 1)


@pytest.mark.mpi
def test_too_many_threads_are_warned_of_once(comm, monkeypatch):
    monkeypatch.setattr(doctor, "_has_started", False)
    monkeypatch.setattr(doctor, "wanted_blas_threads", lambda: 100_000)
    with doctor.started(comm) as first, doctor.started(comm) as second:
        assert len(first) == 1 and "lower OMP_NUM_THREADS" in first[0]
        assert second == []


def test_a_blas_that_loses_one_entry_is_caught():
    def faulty(left, right):
        product = left @ right
        product[77, 3] += 1e-6
        return product

    doctor.check_blas()
    with pytest.raises(InstallationError, match="OPENBLAS_CORETYPE"):
        doctor.check_blas(faulty)


@pytest.mark.parametrize(
    ("library", "mpirun", "is_foreign"),
    [
        ("Open MPI v4.1.4", "mpirun (OpenRTE) 4.1.4", False),
        ("Open MPI v5.0.7", "HYDRA build details:", True),
        ("MPICH Version: 4.3.0", "mpirun (Open MPI) 5.0.7", True),
        ("MPICH Version: 4.3.0", "HYDRA build details:", False),
        ("none", "mpirun (Open MPI) 5.0.7", False),
    ],
)
def test_an_mpirun_of_another_mpi_is_noticed(library, mpirun, is_foreign):
    assert bool(doctor.foreign_mpirun(library, mpirun)) == is_foreign


@pytest.mark.launches_mpi
def test_one_rank_can_start_alone_before_all_work_together():
    code = """
from pmcl.parallel.backend import load_petsc
from pmcl.parallel.comm import alone, world
from pmcl.run.machine.doctor import started
if world().is_root:
    with started(alone()):
        pass
with started(world()):
    vector = load_petsc().Vec().createMPI(10, comm=world().raw)
    vector.set(1)
    assert vector.sum() == 10 and vector.getLocalSize() == 5
"""
    command = ["mpirun", "-n", "2", sys.executable, "-m", "mpi4py", "-c", code]
    subprocess.run(command, check=True, timeout=120)
