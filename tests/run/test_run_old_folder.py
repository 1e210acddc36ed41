"""tests/data/format-1 was written by pmcl 1.0.0, and every later version has to open and resume it.

Never write it again: a new format gets a new folder beside it. The run relaxed with M = 1, added an
orbital, and was stopped on its way to t = 0.5. The two folders beside it have pruned states, of a
long vector without its zeros and of a short one with them.
"""

import math
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import pmcl
from pmcl.cli import main
from pmcl.parallel.failure import on_root
from pmcl.run.in_folder import resume_job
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


@pytest.mark.mpi
@pytest.mark.parametrize(("name", "particles", "depth"), [("long", 2000, 21), ("short", 90, 18)])
def test_a_pruned_run_opens_and_resumes(comm, shared_tmp_path, name, particles, depth):
    old = FOLDER.with_name(f"format-1-pruned-{name}")
    state = pmcl.load_state(old)
    assert state.caps == (depth, depth)
    with h5py.File(old / "state.h5") as file:
        assert np.array_equal(state.coefficients(), file["coefficients"])

    folder = on_root(comm, lambda: shutil.copytree(old, shared_tmp_path / "run"))
    run = pmcl.resume(folder, {"evolve.until": 0.2})
    whole = math.comb(particles + 2, 2)
    assert run.accurate and run.configurations[:2].tolist() == [whole, whole]
    assert run.configurations[2] <= math.comb(depth + 2, 2) and run.edge_rate[2] < 1e-8
    assert int(run.relax["configurations"]) == whole
    assert run.evolve["edge_rate"].dims == ("time",)
    assert np.array_equal(run.energy[:2], pmcl.load(old).energy)
    if name == "long":  # What pmcl 1.0.0 gave, when it went on itself.
        assert run.expectation_of_width[2] == pytest.approx(1108.3124215662897, rel=1e-9)
    else:
        assert run.levels["configurations"].values.tolist() == [whole, whole]


def test_a_number_among_its_pruned_zeros_is_noticed(tmp_path):
    path = shutil.copy(FOLDER.with_name("format-1-pruned-short") / "state.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file["coefficients"][-1] = 1e-9
    with pytest.raises(pmcl.InputError, match="damaged"):
        pmcl.load_state(path)
