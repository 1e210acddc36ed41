"""Kernels find a cache, and a safe one, when the install and the home folder are read-only."""

import os
import subprocess
import sys
import tempfile

import pytest

from pmcl.parallel.cache_folder import private_temporary_folder

KERNEL = """
from pathlib import Path
from numba import njit
from pmcl.parallel import cache_folder

cache_folder.BESIDE_THE_SOURCES = Path(__file__).parent / "__pycache__"
cache_folder.choose_kernel_cache()

@njit(cache=True)
def double(number):
    return 2 * number

print(double(21))
"""


def test_a_kernel_is_cached_where_numba_alone_finds_no_place(tmp_path):
    # A file in a folder's place stops root too, which permission bits would not.
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    (tmp_path / "kernel.py").write_text(KERNEL)
    home = str(tmp_path / "home")
    environment = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": str(tmp_path)}
    environment.pop("NUMBA_CACHE_DIR", None)
    output = subprocess.check_output([sys.executable, tmp_path / "kernel.py"], env=environment)
    assert output == b"42\n"
    assert list(tmp_path.glob("pmcl-kernels-*/*/kernel.double-*.nbc"))


def test_two_kinds_of_processor_share_no_file(tmp_path):
    decorator = "@cache_folder.for_each_processor(njit(cache=True))"
    (tmp_path / "kernel.py").write_text(KERNEL.replace("@njit(cache=True)", decorator))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    outputs = [
        subprocess.check_output([sys.executable, tmp_path / "kernel.py"], env=environment | kind)
        for kind in ({}, {"NUMBA_CPU_NAME": "generic"}, {})
    ]
    assert [b"data loaded" in output for output in outputs] == [False, False, True]
    assert len(list(tmp_path.glob("*/*.nbi"))) == len(list(tmp_path.glob("*/*.1.nbc"))) == 2


def test_a_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = private_temporary_folder()
    folder.chmod(0o777)
    with pytest.raises(PermissionError):
        private_temporary_folder()
    folder.rmdir()
    folder.symlink_to(tmp_path)
    with pytest.raises(PermissionError):
        private_temporary_folder()
