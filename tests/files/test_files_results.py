import re

import h5py
import numpy as np
import pytest
import xarray

from pmcl.errors import InputError
from pmcl.files import results_writer
from pmcl.files.folder import FolderLock, clear_old_run, is_being_written, refuse_if_used
from pmcl.files.results import read_results
from pmcl.files.results_writer import ResultsWriter
from pmcl.files.tables import Layout
from pmcl.observables.declaration import Dataset
from pmcl.run.reporting.summary import series_csv
from support.runs import RECORD

HEADER = {
    "input": "# ünïcode",
    "status": "running",
    "message": "",
    "ranks": 1,
    "versions": "{}",
    "record": RECORD.to_json(),
}
X = np.linspace(0, 1, 4)


def layout(extra="phase"):
    datasets = [
        Dataset("time", "time"),
        Dataset("orbitals", "M", dtype=np.int64),
        Dataset("occupations", "n", "1", ("orbital",), (1,)),
        Dataset("fields", "φ", "1", ("orbital", "x"), (1, 4), np.complex128, True),
        Dataset(extra, "a complex number", dtype=np.complex128),
    ]
    return Layout("evolve", "time", datasets, {"x": X})


def row(time, orbitals, extra="phase"):
    return {
        "time": time,
        "orbitals": orbitals,
        "occupations": np.full(orbitals, 2 / orbitals),
        "fields": np.full((orbitals, 4), 1j + time),
        extra: -1j * time,
    }


def written(folder, counts=(1, 3, 2)):
    writer = ResultsWriter(folder / "results.h5")
    for time, orbitals in enumerate(counts):
        writer.add(layout(), row(time, orbitals))
    writer.publish(HEADER, {"evolve": {"horizon": 0.5}})
    return writer


@pytest.mark.parametrize("waiting_bytes", [0, 2**20])
def test_rows_are_padded_to_the_largest_m_and_open_with_xarray(
    tmp_path, monkeypatch, waiting_bytes
):
    monkeypatch.setattr(results_writer, "WAITING_BYTES", waiting_bytes)
    written(tmp_path)
    with xarray.open_dataset(tmp_path / "results.h5", group="evolve", engine="h5netcdf") as table:
        assert table["fields"].dims == ("time", "orbital", "x")
        assert table["occupations"].values.tolist() == [[2, 0, 0], [2 / 3] * 3, [1, 1, 0]]
        assert table["fields"].values[2, :, 0].tolist() == [2 + 1j, 2 + 1j, 0]
        arrays = layout().stack([row(0, 1), row(1, 3), row(2, 2)])
        assert table.equals(layout().to_xarray(arrays, {}))
        assert table.attrs["horizon"] == 0.5


def test_a_reader_sees_nothing_until_it_is_published(tmp_path, monkeypatch):
    monkeypatch.setattr(results_writer, "WAITING_BYTES", 0)
    writer = written(tmp_path)
    before = (tmp_path / "results.h5").read_bytes()
    with h5py.File(tmp_path / "results.h5") as held_open:
        writer.add(layout(), row(3, 4))
        assert (tmp_path / "results.h5").read_bytes() == before
        writer.publish(HEADER, {})
        assert held_open["evolve/time"][()].tolist() == [0, 1, 2]
        assert read_results(tmp_path).series["evolve"]["time"].tolist() == [0, 1, 2, 3]


def test_dropped_rows_leave_nothing_behind(tmp_path):
    written(tmp_path)
    writer = ResultsWriter(tmp_path / "results.h5", {"evolve": 1})
    writer.add(layout(), row(5, 1))
    writer.publish(HEADER, {})
    assert read_results(tmp_path).series["evolve"]["occupations"].tolist() == [[2], [2]]
    writer.add(layout(), row(6, 3))
    writer.publish(HEADER, {})
    assert not read_results(tmp_path).read("evolve", "fields")[:2, 1:].any()


def test_a_damaged_row_is_noticed(tmp_path):
    written(tmp_path)
    path = tmp_path / "results.h5"
    with h5py.File(path) as file:
        place = file["evolve/fields"].id.get_chunk_info(0).byte_offset
    whole = bytearray(path.read_bytes())
    whole[place + 7] ^= 1
    path.write_bytes(whole)
    with pytest.raises(InputError, match="damaged"):
        read_results(tmp_path).verify()


def test_a_damaged_group_or_dataset_is_not_taken_for_absent(tmp_path):
    written(tmp_path)
    path = tmp_path / "results.h5"
    whole = path.read_bytes()
    headers = [match.end() for match in re.finditer(b"OHDR", whole)]
    assert len(headers) == 9
    for place in headers:
        path.write_bytes(whole[: place + 9] + bytes([whole[place + 9] ^ 1]) + whole[place + 10 :])
        with pytest.raises(InputError, match="damaged"):
            read_results(tmp_path)


def test_text_stays_text_in_csv(tmp_path):
    name = '=SUM(1,"2")'
    writer = ResultsWriter(tmp_path / "results.h5")
    writer.add(layout(name), row(0.1, 2, name))
    writer.publish(HEADER, {})
    assert series_csv(read_results(tmp_path)).splitlines() == [
        'time,orbitals,"\'=SUM(1,""2"")_real","\'=SUM(1,""2"")_imag",occupations_1,occupations_2',
        "0.1,2,0.0,-0.1,1.0,1.0",
    ]


def test_one_job_holds_a_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("pmcl.files.folder._LOCK_PATIENCE_SECONDS", 0)
    folder = tmp_path / "run"
    lock = FolderLock(folder)
    assert is_being_written(folder)
    with pytest.raises(InputError, match="Another job is writing"):
        FolderLock(folder)
    lock.release()
    assert not folder.exists()


def test_only_a_runs_own_files_are_cleared(tmp_path):
    refuse_if_used(tmp_path)
    (tmp_path / "states").mkdir()
    for name in ("notes.txt", "states/mine.h5", "states/time-1.h5", "state.h5"):
        (tmp_path / name).touch()
    with pytest.raises(InputError, match=r"not empty.*--overwrite"):
        refuse_if_used(tmp_path)
    clear_old_run(tmp_path)
    assert {path.name for path in tmp_path.rglob("*.*")} == {"notes.txt", "mine.h5"}
