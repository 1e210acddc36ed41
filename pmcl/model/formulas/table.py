"""Values on the grid, given as an array or held in a .npy or HDF5 file."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pmcl.errors import InputError
from pmcl.model.wording import shown, suggestion

SUFFIXES = (".npy", ".h5", ".hdf5", ".hdf", ".nc")


class Table:
    """One value per grid point, with the axes in x, y, z order. A file is read by slices.

    Attributes:
        file: the file, or None for an array.
        dataset: the name within an HDF5 file, else None.
    """

    # As for a Formula, so that either can stand as a trap or an orbital.
    variables: frozenset[str] = frozenset()
    is_zero = False
    text = None

    def __init__(self, source: Any, dataset: str | None = None) -> None:
        self.file = source if isinstance(source, Path) else None
        self.dataset = dataset
        self._array = None if self.file else np.array(source)
        with self._opened() as values:
            if values.dtype.kind not in "biufc" or not values.shape:
                raise InputError(f"{self} does not hold an array of numbers. Save one of floats.")
            self.shape: tuple[int, ...] = tuple(values.shape)
            self.is_complex: bool = values.dtype.kind == "c"

    def read(self, slices: tuple[slice, ...] = ()) -> np.ndarray:
        """A new float64 or complex128 array of that part. Nothing else is read."""
        with self._opened() as values:
            part = values[tuple(slices)]
            return np.array(part, dtype=complex if self.is_complex else float, order="C")

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        if self.file is None:
            yield self._array
            return
        try:
            if not self.file.is_file():
                raise InputError(
                    f"there is no file {self.file}. A path starts from the input file's folder."
                )
            if self.file.suffix.lower() != ".npy":
                with self._opened_hdf5(self.file) as values:
                    yield values
            elif self.dataset is not None:
                raise InputError(f"{self.file} is a .npy file. Leave `dataset` out.")
            else:
                # Unlike np.load, this has no path that unpickles.
                yield np.lib.format.open_memmap(self.file, mode="r")
        except InputError:
            raise
        except Exception as error:  # a damaged header raises almost anything
            raise InputError(
                f"{self.file} cannot be read ({shown(str(error))}). Save an array of numbers with "
                "numpy.save or h5py; pickled objects are never loaded."
            ) from error

    @contextlib.contextmanager
    def _opened_hdf5(self, file: Path) -> Iterator[Any]:
        import h5py

        with h5py.File(file, "r", locking=False) as opened:
            # This walk follows no link, so all of the data lies in this one file.
            names: list[str] = []
            opened.visit(names.append)
            names = [name for name in names if isinstance(opened[name], h5py.Dataset)]
            if not names:
                raise InputError(f"{file} holds no dataset of its own. Save the array in it.")
            if self.dataset is None and len(names) > 1:
                raise InputError(
                    f"{file} holds several datasets: {shown(names)}. "
                    'Name one, as in { file = "trap.h5", dataset = "V" }.'
                )
            self.dataset = name = (self.dataset or names[0]).strip("/")
            if name not in names:
                raise InputError(f"{file} has no dataset {shown(name)}. {suggestion(name, names)}")
            if opened[name].is_virtual or opened[name].external:
                raise InputError(f"{self} lies in other files. Save it as an ordinary dataset.")
            yield opened[name]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.read(), dtype=dtype)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Table):
            return NotImplemented
        if self._array is not None and other._array is not None:
            return np.array_equal(self._array, other._array)
        return (self.file, self.dataset) == (other.file, other.dataset)

    def __hash__(self) -> int:
        return hash((self.file, self.dataset, self.shape))

    def __repr__(self) -> str:
        if self.file is None:
            return "the array"
        return f"{self.file}:{self.dataset}" if self.dataset else str(self.file)
