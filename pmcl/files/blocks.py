"""Arrays that are cut across ranks: their checksum, and their way to and from a file.

No rank holds more than its own block and one bounded piece of another's.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from pmcl.files.header import HDF5_LAYOUT
from pmcl.files.locks import can_be_locked, open_hdf5
from pmcl.parallel.comm import Comm

PIECE_ITEMS = 2**18

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Share:
    """This rank's part of a dataset: C-contiguous complex values, and where they start."""

    values: np.ndarray
    corner: tuple[int, ...]

    def pieces(self) -> Iterator[tuple[np.ndarray, Box]]:
        """Contiguous views of bounded size, each with its place in the dataset."""
        for box in _boxes(self.values.shape):
            yield self.values[box], _moved(box, self.corner)


def _boxes(shape: tuple[int, ...]) -> Iterator[Box]:
    if 0 in shape:
        return
    whole = tuple(slice(0, length) for length in shape[1:])
    rows = PIECE_ITEMS // math.prod(shape[1:])
    for start in range(0, shape[0], max(rows, 1)):
        if rows:
            yield (slice(start, min(start + rows, shape[0])), *whole)
        else:
            yield from ((slice(start, start + 1), *rest) for rest in _boxes(shape[1:]))


def _moved(box: Box, corner: tuple[int, ...]) -> Box:
    return tuple(slice(s.start + by, s.stop + by) for s, by in zip(box, corner, strict=True))


def checksum(comm: Comm, block: Share, shape: tuple[int, ...]) -> str:
    """(Σ w_i, Σ i·w_i) mod 2⁶⁴ over the dataset's 32-bit words w: Fletcher's sums. Collective.

    Sums can be taken in any order, so the result does not depend on the cut.
    """
    plain = weighted = 0
    index = np.arange(4 * min(PIECE_ITEMS, block.values.size), dtype=np.uint64)
    for values, box in block.pieces():
        lines = values.view(np.uint32).reshape(-1, 4 * values.shape[-1])
        starts = np.ix_(*(np.arange(s.start, s.stop) for s in box[:-1]), [box[-1].start])
        first_words = 4 * np.ravel_multi_index(starts, shape).astype(np.uint64).reshape(-1)
        totals = lines.sum(axis=1, dtype=np.uint64)
        plain += int(totals.sum())
        weighted += int(first_words @ totals)
        weighted += int(np.einsum("ij,j->", lines, index[: lines.shape[1]], dtype=np.uint64))
    # Summed in halves, since MPI does not promise to wrap around.
    halves = np.array([divmod(total % 2**64, 2**32) for total in (plain, weighted)], dtype=np.int64)
    return "".join(
        f"{((int(high) << 32) + int(low)) % 2**64:016x}" for high, low in comm.sum(halves)
    )


def allocate(file: h5py.File, name: str, shape: tuple[int, ...]) -> h5py.Dataset:
    """A contiguous complex dataset with its place in the file fixed, and nothing written yet."""
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    return file.create_dataset(name, shape, np.complex128, dcpl=layout, track_times=False)


def has_parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


def write_blocks(comm: Comm, path: Path, blocks: dict[str, Share]) -> None:
    """Fills datasets that the root has allocated in a file, now closed. Collective."""
    # MPI-IO may lock parts of the file, and aborts the job if it cannot.
    if comm.size > 1 and has_parallel_hdf5() and comm.once(can_be_locked, path):
        _write_side_by_side(comm, path, blocks)
    else:
        _write_through_root(comm, path, blocks)


def _write_own(file: h5py.File, blocks: dict[str, Share]) -> None:
    for name, block in blocks.items():
        dataset = file[name]
        for values, box in block.pieces():
            dataset[box] = values


def _write_side_by_side(comm: Comm, path: Path, blocks: dict[str, Share]) -> None:
    with h5py.File(path, "r+", driver="mpio", comm=comm.raw, libver=HDF5_LAYOUT) as file:
        _write_own(file, blocks)
        file.flush()  # Every node's share reaches the disk before the root renames the file.


def _write_through_root(comm: Comm, path: Path, blocks: dict[str, Share]) -> None:
    if not comm.is_root:
        comm.receive(np.empty(1), 0)  # One rank at a time, or their messages would flood the root.
        for block in blocks.values():
            comm.send(np.array([block.values.shape, block.corner], np.int64), 0)
            for values, _ in block.pieces():
                comm.send(values, 0)
        return
    with open_hdf5(path, "r+", libver=HDF5_LAYOUT) as file:
        _write_own(file, blocks)
        for rank in range(1, comm.size):
            comm.send(np.zeros(1), rank)
            for name, block in blocks.items():
                dataset, place = file[name], np.empty((2, block.values.ndim), np.int64)
                comm.receive(place, rank)
                shape, corner = map(tuple, place.tolist())
                for box in _boxes(shape):
                    values = np.empty([s.stop - s.start for s in box], np.complex128)
                    comm.receive(values, rank)
                    dataset[_moved(box, corner)] = values


def read_block(dataset: h5py.Dataset, block: Share) -> None:
    """Fills the block's values in place."""
    for values, box in block.pieces():
        dataset.read_direct(values, box)
