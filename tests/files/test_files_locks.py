"""Runs are written and read on file systems that have no locks."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys

import pytest

from pmcl.files.folder import FolderLock, is_being_written
from pmcl.files.results import read_results
from support.runs import QUENCH, finish, start

CRAY_DVS = 524
FAILING_FLOCK = f"""
#include <errno.h>
int flock(int file, int how) {{ errno = {CRAY_DVS}; return -1; }}
"""
SESSION = """
import sys
import pmcl
from pmcl.cli import main
source, folder = sys.argv[1:]
assert main(["run", source, "-o", folder, "--set", "evolve.until=0.1"]) == 0
assert main(["resume", folder, "--set", "evolve.until=0.2"]) == 0
assert pmcl.load(folder).evolve.density.values.shape[0] == 3
assert pmcl.load_state(folder).time == 0.2
"""


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, CRAY_DVS])
def test_a_lock_that_fails_is_not_one_that_is_held(tmp_path, monkeypatch, number):
    def flock(*_):
        raise OSError(number, "no locks")

    monkeypatch.setattr(fcntl, "flock", flock)
    lock = FolderLock(tmp_path)
    assert not lock.is_enforced and is_being_written(tmp_path) is None
    lock.release()


@pytest.fixture
def without_locks(tmp_path):
    """The variables under which flock fails for HDF5 as well."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs Linux and a C compiler")
    library = tmp_path / "flock.so"
    compiler = ["cc", "-shared", "-fPIC", "-o", library, "-xc", "-"]
    subprocess.run(compiler, input=FAILING_FLOCK, text=True, check=True)
    (tmp_path / "job.toml").write_text(QUENCH)
    return {"LD_PRELOAD": f"{library} {os.environ.get('LD_PRELOAD', '')}"}


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.launches_mpi)])
def test_a_run_is_written_resumed_and_read(tmp_path, without_locks, ranks):
    places = tmp_path / "job.toml", tmp_path / "run"
    code, output = finish(start(*places, ranks=ranks, program=["-c", SESSION], env=without_locks))
    assert code == 0 and "has no locks" in output, output
    assert read_results(tmp_path / "run").series["evolve"]["time"].tolist() == [0, 0.1, 0.2]


def test_a_setting_that_insists_on_locks_is_named(tmp_path, without_locks):
    insisting = without_locks | {"HDF5_USE_FILE_LOCKING": "TRUE"}
    code, output = finish(
        start("run", tmp_path / "job.toml", "-o", tmp_path / "run", env=insisting)
    )
    assert code == 2 and "HDF5_USE_FILE_LOCKING makes HDF5 insist" in output, output
