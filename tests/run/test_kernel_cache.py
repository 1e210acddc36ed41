"""One process compiles the kernels, once."""

import errno
import fcntl
import os
import re
from pathlib import Path

import filelock
import pytest

import pmcl
from pmcl.errors import InstallationError
from pmcl.parallel.comm import alone
from pmcl.run.machine import kernel_cache
from pmcl.run.machine.kernel_cache import prepare_kernels, stamp_path


@pytest.mark.mpi
def test_one_rank_compiles_and_only_when_the_cache_is_cold(comm, shared_tmp_path):
    compiled, said = [], []
    for _ in range(2):
        prepare_kernels(comm, said.append, shared_tmp_path / "stamp", lambda: compiled.append(1))
        assert (shared_tmp_path / "stamp").exists()
    assert comm.sum(len(compiled)) == comm.sum(len(said)) == 1


@pytest.mark.mpi
def test_a_full_disk_is_told_to_every_rank_and_leaves_the_cache_cold(comm, shared_tmp_path):
    def compile_all():
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(InstallationError, match=r"No space left.*NUMBA_CACHE_DIR"):
        prepare_kernels(comm, None, shared_tmp_path / "stamp", compile_all)
    assert not (shared_tmp_path / "stamp").exists()


def test_a_file_system_without_locks_still_works(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise NotImplementedError

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    prepare_kernels(alone(), None, tmp_path / "stamp", (tmp_path / "compiled").touch)
    assert (tmp_path / "compiled").exists()


def test_no_lock_is_waited_for_where_flock_fails(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(filelock, "FileLock", lambda *_, **__: pytest.fail("it asked for the lock"))
    prepare_kernels(alone(), None, tmp_path / "stamp", (tmp_path / "compiled").touch)
    assert (tmp_path / "compiled").exists()


def test_only_kernels_older_than_their_sources_are_dropped(tmp_path):
    folder = tmp_path / "method_0a1b"
    folder.mkdir()
    outdated, current, foreign = (
        folder / f"{name}-1.py311.nbi" for name in ("kernels.a", "kernels.b", "users.c")
    )
    for index, changed in ((outdated, 1), (current, 2**32), (foreign, 1)):
        index.touch()
        os.utime(index, (changed, changed))
    prepare_kernels(alone(), None, tmp_path / "stamp", lambda: None)
    assert set(folder.glob("*.nbi")) == {current, foreign}


def test_a_changed_kernel_makes_the_cache_cold(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "KERNEL_SOURCES", [tmp_path / "kernels.py"])
    (tmp_path / "kernels.py").touch()
    before = stamp_path()
    assert stamp_path() == before
    os.utime(tmp_path / "kernels.py", (1, 1))
    assert stamp_path() != before


def test_every_file_of_kernels_is_watched():
    imports_numba = re.compile(r"^(from|import) (numba|pmcl.parallel.compiling)", re.MULTILINE)
    sources = Path(pmcl.__file__).parent.rglob("*.py")
    found = {source for source in sources if imports_numba.search(source.read_text("utf-8"))}
    assert found == set(kernel_cache.KERNEL_SOURCES)
