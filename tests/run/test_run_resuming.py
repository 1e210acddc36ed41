"""Whatever stops a run, going on gives the uninterrupted result."""

import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from pmcl.errors import InputError, RunError
from pmcl.files.results import read_results
from pmcl.files.state import load_state
from pmcl.parallel.comm import alone, world
from pmcl.parallel.failure import on_root
from pmcl.run.in_folder import resume_job, run_job
from pmcl.run.reporting.summary import summarise
from support.runs import (
    EVOLVE,
    GROWING,
    QUENCH,
    RELAX,
    SYSTEM,
    Transcript,
    assert_same_series,
    datasets,
    job_of,
    state_distance,
)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Uninterrupted runs on one process."""

    def run():
        folder = tmp_path_factory.mktemp("whole")
        for name, text in (("quench", QUENCH), ("growing", GROWING)):
            assert run_job(job_of(text), folder / name, alone()) == "finished"
        return folder

    # The start-up checks are collective the first time.
    run_job(job_of(SYSTEM + "[relax]"), world().bcast(tmp_path_factory.mktemp("first")), world())
    return on_root(world(), run)


@pytest.mark.mpi
def test_a_run_goes_on_with_other_ranks_across_a_change_of_m(comm, shared_tmp_path, whole):
    folder, job = shared_tmp_path, job_of(GROWING, "grid.decomposition=cut")
    assert run_job(job, folder, comm, console=Transcript(stop_at=0.25)) == "stopped"
    first = read_results(folder)
    assert (first.status, first.message) == ("stopped", "Stopped on SIGUSR1.")
    stopped = on_root(comm, lambda: resume_job(folder, alone(), console=Transcript(stop_at=0.7)))
    assert stopped == "stopped"
    assert resume_job(folder, comm) == "finished"
    assert datasets(folder)["orbitals"][-1] > first.series["evolve"]["orbitals"][-1]
    assert_same_series(folder, whole / "growing")
    assert state_distance(folder, whole / "growing", 3) < 1e-6


def test_a_kill_at_any_rename_leaves_a_folder_that_resumes(tmp_path, monkeypatch, whole):
    """The folder is copied just before each file is put in place, drafts and all."""
    folder, moments, replace = tmp_path / "run", [], Path.replace

    def copy_then_replace(draft, target):
        moments.append(shutil.copytree(folder, tmp_path / f"moment-{len(moments)}"))
        return replace(draft, target)

    job = job_of(QUENCH, "output.keep_states=[0.3]")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_then_replace)
        run_job(job, folder, alone())
    assert len(moments) >= 7
    assert run_job(job, moments[0], alone()) == "finished"
    for moment in moments[1:]:
        assert summarise(read_results(moment))["status"] == "interrupted"
        assert resume_job(moment, alone()) == "finished"
        assert_same_series(moment, whole / "quench")
        assert state_distance(moment, whole / "quench", 3) < 1e-6
        assert load_state(moment / "states/time-0.3.h5", alone()).time == pytest.approx(0.3)


@pytest.mark.parametrize("until", [0.3, 0.25])
def test_a_finished_run_is_extended(tmp_path, whole, until):
    run_job(job_of(QUENCH, f"evolve.until={until}"), tmp_path, alone())
    assert datasets(tmp_path)["time"][-1] == until
    assert resume_job(tmp_path, alone(), ["evolve.until=0.5"]) == "finished"
    assert_same_series(tmp_path, whole / "quench")
    assert job_of(read_results(tmp_path).input).evolve.until == 0.5


def test_a_relaxation_is_extended_by_an_evolution(tmp_path, whole):
    run_job(job_of(SYSTEM + RELAX), tmp_path, alone())
    assert resume_job(tmp_path, alone(), ["evolve.until=0.5", "evolve.every=0.1"]) == "finished"
    assert_same_series(tmp_path, whole / "quench")


def test_with_nothing_to_do_nothing_is_written(tmp_path, whole):
    folder = shutil.copytree(whole / "quench", tmp_path / "run")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert resume_job(folder, alone()) == "finished"
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.mpi
def test_a_relaxation_of_several_levels_survives_being_stopped(comm, shared_tmp_path):
    class StopInEachLevel(Transcript):
        def wants_progress(self, fraction):
            if self.said:
                signal.raise_signal(signal.SIGUSR1)
            return False

    job = job_of(SYSTEM + RELAX, "relax.states=2", "relax.accuracy=1e-7")
    folder, reference = shared_tmp_path / "run", shared_tmp_path / "whole"
    run_job(job, reference, comm)
    assert run_job(job, folder, comm, wall_time=1e-9) == "stopped"
    assert read_results(folder).record.iterations == 1
    assert resume_job(folder, comm, console=StopInEachLevel()) == "stopped"
    assert len(read_results(folder).record.levels) == 1
    assert read_results(folder).record.stage == "all orbitals"
    assert resume_job(folder, comm) == "finished"
    energies = datasets(folder, "levels")["energy"]
    np.testing.assert_allclose(energies, datasets(reference, "levels")["energy"], atol=1e-7)
    assert datasets(folder, "relax")["energy"] == energies[0] < energies[1]
    ground = load_state(folder, comm).state.densities.occupations
    np.testing.assert_allclose(ground, datasets(folder, "relax")["occupations"], atol=1e-12)


def test_an_unconverged_relaxation_goes_on_with_more_iterations(tmp_path, whole):
    job = job_of(SYSTEM + RELAX, "relax.max_iterations=1")
    assert run_job(job, tmp_path, alone()) == "inaccurate"
    assert resume_job(tmp_path, alone()) == "inaccurate"
    assert resume_job(tmp_path, alone(), ["relax.max_iterations=1000"]) == "finished"
    expected = datasets(whole / "quench", "relax")["energy"]
    assert datasets(tmp_path, "relax")["energy"] == pytest.approx(expected, abs=1e-10)


def test_the_folder_is_all_that_is_needed(tmp_path, whole):
    sources = shutil.copytree(whole / "quench", tmp_path / "sources")
    np.save(sources / "trap.npy", np.linspace(-6, 6, 32, endpoint=False) ** 2)
    job = job_of(
        SYSTEM + EVOLVE,
        f"system.trap={{file='{sources}/trap.npy'}}",
        f"initial.file='{sources}'",
        f"output.compare_with='{sources}'",
        "output.observables=['fidelity', 'autocorrelation']",
    )
    run_job(job, tmp_path / "whole", alone())
    run_job(job, tmp_path / "run", alone(), console=Transcript(stop_at=0.5))
    shutil.rmtree(sources)
    moved = shutil.move(tmp_path / "run", tmp_path / "else where")
    assert resume_job(moved, alone()) == "finished"
    assert_same_series(moved, tmp_path / "whole")
    found = datasets(moved)
    np.testing.assert_allclose(abs(found["autocorrelation"]) ** 2, found["fidelity"], atol=1e-9)
    assert found["fidelity"][-1] < 0.99


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("system.particles=4", "system.particles cannot change"),
        ("output.observables=['g2']", "output.observables cannot change"),
        ("relax.accuracy=1e-5", "relax.accuracy cannot change"),
        ("evolve.until=0.2", "has passed"),
    ],
)
def test_a_change_that_would_mix_two_calculations_is_refused(whole, override, message):
    before = (whole / "quench/results.h5").read_bytes()
    with pytest.raises(InputError, match=message):
        resume_job(whole / "quench", alone(), [override])
    assert (whole / "quench/results.h5").read_bytes() == before


def test_a_foreign_or_missing_state_is_refused_and_a_kept_one_serves(tmp_path, whole):
    run_job(job_of(QUENCH, "output.keep_states=[0.2]"), tmp_path, alone())
    shutil.copy(whole / "quench/state.h5", tmp_path)
    with pytest.raises(InputError, match="does not belong"):
        resume_job(tmp_path, alone())
    (tmp_path / "state.h5").unlink()
    with pytest.raises(InputError, match=r"has lost its state\.h5"):
        resume_job(tmp_path, alone())
    shutil.copy(tmp_path / "states/time-0.2.h5", tmp_path / "state.h5")
    assert resume_job(tmp_path, alone()) == "finished"
    assert_same_series(tmp_path, whole / "quench")


@pytest.mark.mpi
def test_a_trap_that_fails_later_leaves_the_rows_and_the_checkpoint(comm, shared_tmp_path):
    # It is not finite from t = 0.30001 to 0.3001, between the times that are checked at the start.
    trap = "x**2/2 + 1e-9*sqrt((t - 0.30001)*(t - 0.3001))"
    job = job_of(QUENCH, f"system.trap='{trap}'", "output.keep_states=[0.30005]")
    with pytest.raises(RunError, match=r"system\.trap"):
        run_job(job, shared_tmp_path, comm)
    comm.barrier()
    results = read_results(shared_tmp_path)
    assert (results.status, len(results.series["evolve"]["time"])) == ("failed", 4)
    assert load_state(shared_tmp_path, comm).time == 0
