"""tests/data/format-1 was written by pmcl 1.0.0, and every later version has to open and resume it.

Never write it again: a new format gets a new folder beside it. The run relaxed with M = 1, added an
orbital, and was stopped on its way to t = 0.5.
"""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import pmcl
from pmcl.cli import main
from pmcl.parallel.failure import on_root
from pmcl.run.job import resume_job
from support.first_quantised import DenseModel, assemble
from support.runs import GROWING, datasets, job_of, saved_state

FOLDER = Path(__file__).parents[1] / "data" / "format-1"


def test_it_opens(capsys):
    assert main(["show", str(FOLDER)]) == 0
    assert "stopped with a checkpoint" in capsys.readouterr().out
    run = pmcl.load(FOLDER)
    assert run.evolve["orbitals"].values.tolist() == [1, 1, 1, 2]
    assert float(run.relax["energy"]) == pytest.approx(1.5 * math.sqrt(1.2), rel=1e-9)


@pytest.mark.mpi
def test_it_resumes_and_stays_within_its_bound(comm, shared_tmp_path):
    folder = on_root(comm, lambda: shutil.copytree(FOLDER, shared_tmp_path / "run"))
    assert resume_job(folder, comm) == "finished"
    before, after = datasets(FOLDER), datasets(folder)
    np.testing.assert_allclose(after["time"], np.arange(6) / 10)
    for name in ("energy", "density", "error_bound", "autocorrelation"):
        assert np.array_equal(after[name][:4], before[name])
    assert (np.diff(after["error_bound"]) > 0).all()

    job = job_of(GROWING)
    start, end = (
        assemble(3, coefficients, orbitals * math.sqrt(job.grid.dv))
        for coefficients, orbitals in (saved_state(FOLDER, "states/time-0.h5"), saved_state(folder))
    )
    assert after["autocorrelation"][-1] == pytest.approx(np.vdot(start, end), abs=1e-8)
    exact = DenseModel(job.system, job.grid).propagate(start, 0, 0.5)
    assert np.linalg.norm(end - exact) < after["error_bound"][-1] < 0.1 * 0.5
