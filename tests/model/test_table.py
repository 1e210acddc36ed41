import tracemalloc

import h5py
import numpy as np
import pytest

from pmcl.errors import InputError
from pmcl.model.formulas.table import Table
from pmcl.system import System

VALUES = np.arange(24.0).reshape(4, 6)


class MakesAFile:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def trap_of(source):
    return System(particles=1, trap=source).trap


def test_every_source_gives_the_same_slices(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(VALUES.astype(">i4")))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["traps/V"] = VALUES.astype("f4")
    named = {"file": str(tmp_path / "a.h5"), "dataset": "/traps/V"}
    for source in (VALUES, tmp_path / "a.npy", str(tmp_path / "a.h5"), named):
        part = trap_of(source).read((slice(1, 3), slice(2, 5)))
        assert part.dtype == float
        assert part.flags.c_contiguous
        np.testing.assert_array_equal(part, VALUES[1:3, 2:5])


def test_an_array_is_copied():
    values = VALUES.copy()
    table = Table(values)
    values[:] = table.read()[:] = 0
    np.testing.assert_array_equal(table.read(), VALUES)


def test_a_slice_does_not_load_the_file(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((1000, 1000)))
    tracemalloc.start()
    Table(tmp_path / "a.npy").read((slice(0, 10),))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([MakesAFile(tmp_path / "made")]), allow_pickle=True)
    with pytest.raises(InputError, match="never loaded"):
        trap_of(tmp_path / "a.npy")
    assert not (tmp_path / "made").exists()


def test_bad_files_are_named(tmp_path):
    np.save(tmp_path / "cut.npy", VALUES)
    (tmp_path / "cut.npy").write_bytes((tmp_path / "cut.npy").read_bytes()[:-8])
    np.save(tmp_path / "text.npy", np.array(["a"]))
    (tmp_path / "text.h5").write_text("1 2 3")
    with h5py.File(tmp_path / "two.h5", "w") as file:
        file["first"] = file["second"] = VALUES
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file["V"] = h5py.ExternalLink("two.h5", "first")
    for name, cause in [
        ("absent.npy", "no file"),
        ("cut.npy", "cannot be read"),
        ("text.npy", "array of numbers"),
        ("text.h5", "cannot be read"),
        ("two.h5", "several datasets"),
        ("link.h5", "no dataset of its own"),
        ("a.csv", "Save the array as .npy"),
    ]:
        with pytest.raises(InputError, match=f"trap: .*{cause}"):
            trap_of(str(tmp_path / name))
    with pytest.raises(InputError, match="Did you mean second"):
        trap_of({"file": tmp_path / "two.h5", "dataset": "secnd"})
