"""Brings the results of an older format up to date, when their run goes on."""

import h5py
import numpy as np

from pmcl.files.record import Record
from pmcl.files.tables import Layout, dims_of
from pmcl.method.caps import LARGEST_DIMENSION
from pmcl.observables.declaration import Dataset
from pmcl.spaces.bosons.index import dimension

# Version 2 added these to every group.
OF_THE_SPACE = [
    Dataset("edge_rate", "the part of ε that passes the caps", "1/time"),
    Dataset("configurations", "how many are kept", dtype=np.int64),
]


def upgrade_results(file: h5py.File) -> None:
    """Version 1 kept all that the accuracy could see: its rows count as of the whole space."""
    if file.attrs["format_version"] >= 2:
        return
    particles = Record.from_json(file.attrs["record"]).asked.particles
    for name, group in file.items():
        counts = np.asarray(group["orbitals"][()])
        sizes = [min(dimension(particles, int(count)), LARGEST_DIMENSION) for count in counts.flat]
        arrays = {
            "edge_rate": np.zeros(counts.shape),
            "configurations": np.array(sizes, np.int64).reshape(counts.shape),
        }
        leading = dims_of(group["orbitals"])[0] if counts.ndim else None
        Layout(name, leading, OF_THE_SPACE, {}).add_to(group, arrays)
