"""Real processes, real signals, and mpirun."""

import signal

import pytest

from pmcl.files.results import read_results
from pmcl.files.state import load_state
from pmcl.parallel.comm import alone
from pmcl.run.in_folder import resume_job, run_job
from pmcl.run.reporting.summary import current_status
from support import faulty_rank
from support.killing import KILLED_JOB, assert_readable, kill_during_run
from support.runs import QUENCH, assert_same_series, finish, job_of, start, state_distance, wait_for


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The input, and its uninterrupted run."""
    folder = tmp_path_factory.mktemp("whole")
    (folder / "job.toml").write_text(KILLED_JOB)
    run_job(job_of(KILLED_JOB, "output.checkpoint_every=600"), folder / "run", alone())
    return folder / "job.toml", folder / "run"


def assert_resumes_to(reference, folder):
    assert_readable(folder)
    assert resume_job(folder, alone(), ["output.checkpoint_every=600"]) == "finished"
    assert_same_series(folder, reference)
    assert state_distance(folder, reference, 3) < 1e-6


@pytest.mark.parametrize(
    ("ranks", "number"),
    [(None, signal.SIGTERM), pytest.param(2, signal.SIGUSR1, marks=pytest.mark.launches_mpi)],
)
def test_a_job_in_progress_is_shown_guarded_and_stopped(tmp_path, monkeypatch, ranks, number):
    monkeypatch.setattr("pmcl.files.folder._LOCK_PATIENCE_SECONDS", 0)
    source, folder = tmp_path / "job.toml", tmp_path / "run"
    source.write_text(QUENCH)
    process = start("run", source, "-o", folder, "--set", "evolve.until=1e4", ranks=ranks)
    try:
        wait_for(folder / "state.h5", process)
        assert current_status(read_results(folder)) == "running"
        with pytest.raises(ValueError, match="Another job is writing"):
            resume_job(folder, alone())
        with pytest.raises(ValueError, match="Another job is writing"):
            run_job(job_of(QUENCH), folder, alone(), overwrite=True)
    finally:
        process.send_signal(number)
        code, output = finish(process)
    assert code == 75
    assert output.count(f"Stopped on {number.name}") == output.count("Ground state: E") - 1 == 1
    results = read_results(folder)
    assert results.record.progress["time"] == load_state(folder, alone()).time


@pytest.mark.launches_mpi
@pytest.mark.parametrize(
    ("checkpoint", "victim", "draft"),
    [(2, 1, None), (12, None, "state.h5.part"), (24, 0, "results.h5.part")],
)
def test_a_killed_job_resumes_to_the_right_answer(tmp_path, whole, checkpoint, victim, draft):
    source, reference = whole
    assert kill_during_run(source, tmp_path, 2, checkpoint, 0.0, victim, draft)
    assert_resumes_to(reference, tmp_path)


@pytest.mark.launches_mpi
@pytest.mark.parametrize(
    ("fault", "rank", "cause"),
    [("exception", 1, "planted"), ("nan", 1, "finite"), ("full_disk", 0, "File too large")],
)
def test_a_fault_on_one_rank_ends_the_job_and_spares_the_checkpoint(
    tmp_path, whole, fault, rank, cause
):
    source, reference = whole
    arguments = (fault, rank, "run", source, "-o", tmp_path)
    code, output = finish(start(*arguments, ranks=2, program=[faulty_rank.__file__]))
    assert code == 1
    assert cause in output and output.count("pmcl: error") == 1
    assert 0.2 <= load_state(tmp_path, alone()).time < 0.5
    assert_resumes_to(reference, tmp_path)


@pytest.mark.launches_mpi
def test_bad_input_is_reported_once_under_mpirun(tmp_path, whole):
    arguments = ("run", whole[0], "-o", tmp_path / "run", "--set", "system.trap=1/x")
    code, output = finish(start(*arguments, "--set", "grid.decomposition=cut", ranks=3))
    assert code == 2
    assert output.count("pmcl: error") == 1 and "system.trap" in output
    assert not (tmp_path / "run").exists()
