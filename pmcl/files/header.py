"""The root attributes of pmcl's HDF5 files: what a file is, its version, and their checksum."""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np

from pmcl.errors import InputError, PmclError
from pmcl.files.locks import open_hdf5

FORMAT_VERSION = 2

# The HDF5 1.10 layout checksums its own bookkeeping, and any HDF5 since 2016 reads it.
HDF5_LAYOUT = ("v110", "v110")

Kind = Literal["results", "state", "analysis"]
Header = dict[str, Any]

# What the checksum covers, by the version that added it. A released list never changes: a file is
# checked against the lists up to its own version.
_FIELDS: dict[Kind, dict[int, tuple[str, ...]]] = {
    "results": {1: ("input", "status", "message", "ranks", "versions", "record")},
    "state": {
        1: ("input", "time", "particles", "depth", "grid", "record", "data_checksums"),
        2: ("caps",),
    },
    "analysis": {1: ("input", "time", "ranks", "versions")},
}


def header_fields(kind: Kind, version: int) -> list[str]:
    return [name for since, names in _FIELDS[kind].items() if since <= version for name in names]


def _checksum(header: Header, kind: Kind, version: int = FORMAT_VERSION) -> int:
    values = [header[name] for name in header_fields(kind, version)]
    return zlib.crc32(json.dumps(values).encode())


def write_header(file: h5py.File, kind: Kind, header: Header) -> None:
    """Stores plain numbers and strings, with the format's name and version."""
    stamp = {"format": f"pmcl {kind}", "format_version": FORMAT_VERSION}
    for name, value in (stamp | header | {"header_checksum": _checksum(header, kind)}).items():
        file.attrs[name] = value


def damaged(path: Path, reason: str) -> InputError:
    return InputError(
        f"{path} is truncated or damaged ({reason}). Copy it again from where it came, or "
        "start a new run from an intact state with `file` under [initial]."
    )


@contextmanager
def opened(path: Path, kind: Kind) -> Iterator[tuple[h5py.File, Header]]:
    """A file and its verified header. Whatever HDF5 cannot read in the block is an InputError."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Name a folder that `pmcl run` has written.")
    try:
        if path.suffix != ".h5" and not h5py.is_hdf5(path):
            raise InputError(f"{path} is no HDF5 file. Name a folder that `pmcl run` has written.")
        with open_hdf5(path, "r") as file:
            yield file, _read_header(file, path, kind)
    except PmclError:
        raise
    except PermissionError as error:
        raise InputError(f"{path} may not be read. Check its permissions.") from error
    except BlockingIOError as error:
        raise InputError(f"Another program has {path} open for writing. Close it.") from error
    except (OSError, RuntimeError, LookupError, ValueError, TypeError) as error:
        raise damaged(path, f"{error}".splitlines()[0] if str(error) else "unreadable") from error


def _read_header(file: h5py.File, path: Path, kind: Kind) -> Header:
    if str(file.attrs.get("format")) != f"pmcl {kind}":
        raise InputError(f"{path} is not a pmcl {kind} file, or is damaged. Check the path.")
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from a newer pmcl; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade pmcl."
        )
    names = header_fields(kind, version)
    header = {name: np.asarray(file.attrs[name], dtype=object).item() for name in names}
    header = {name: x.item() if isinstance(x, np.generic) else x for name, x in header.items()}
    if _checksum(header, kind, version) != file.attrs["header_checksum"]:
        raise damaged(path, "its header does not match its checksum")
    return header
