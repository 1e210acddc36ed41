"""Fourier and sine transforms of a 1D grid that is cut across ranks, for any number of points."""

from collections.abc import Sequence
from math import isqrt

import numpy as np

from pmcl.basis.grid.layout import Pencils, Slices, block, shape_of
from pmcl.parallel.comm import Comm

# A length is folded into rows × columns only if neither is more than this many times the other.
_WORST_ASPECT = 16
# Up to this many points, one exchange that gives every rank the whole line beats five small ones.
_GATHERED_POINTS = 1024


def _fold(length: int) -> tuple[int, int]:
    rows = next(rows for rows in range(isqrt(length), 0, -1) if length % rows == 0)
    return rows, length // rows


def _chirp(index: np.ndarray, period: int) -> np.ndarray:
    """exp(−iπ j²/period), with the angle reduced in integers so that it stays exact."""
    return np.exp(-1j * np.pi / period * (index**2 % (2 * period)))


class CutLine(Pencils):
    """A line in contiguous blocks. Its modes are cut the same way, in their natural order."""

    has_whole_lines = False

    def __init__(self, comm: Comm, blocks: tuple[int, ...]) -> None:
        super().__init__(comm, blocks)
        self._plane = Pencils(comm, (*blocks, 1))
        self._twiddles: dict[int, np.ndarray] = {}
        self._chirps: dict[tuple[int, int, int], tuple[int, np.ndarray, np.ndarray]] = {}

    def swept_slices(self, shape: Sequence[int]) -> Slices:
        return self.slices(shape)

    def fourier(
        self, stack: np.ndarray, axis: int, points: int, length: int, half: bool, scratch: bool
    ) -> np.ndarray:
        if length <= _GATHERED_POINTS:
            whole = self._gathered(stack, points)
            return self._my_part(super().fourier(whole, axis, points, length, False, True))
        return self._transform(stack, points, length, length) / np.sqrt(length)

    def inverse_fourier(
        self, stack: np.ndarray, axis: int, points: int, length: int, half: bool, scratch: bool
    ) -> np.ndarray:
        if length <= _GATHERED_POINTS:
            whole = self._gathered(stack, length)
            return self._my_part(super().inverse_fourier(whole, axis, points, length, False, True))
        return self._transform(stack.conj(), length, length, points).conj() / np.sqrt(length)

    def sine(self, stack: np.ndarray, axis: int, points: int) -> np.ndarray:
        if points <= _GATHERED_POINTS:
            return self._my_part(super().sine(self._gathered(stack, points), axis, points))
        if np.iscomplexobj(stack):
            return self.sine(stack.real, axis, points) + 1j * self.sine(stack.imag, axis, points)
        sums = self._by_chirps(stack, points, 2 * (points + 1), first=1)
        return -np.sqrt(2 / (points + 1)) * sums.imag

    def _gathered(self, stack: np.ndarray, total: int) -> np.ndarray:
        whole = np.zeros((len(stack), total), stack.dtype)
        workers = range(0 if self.is_idle else self.blocks[0])
        incoming = {rank: whole[:, self._run((total, 1), rank)] for rank in workers}
        self._trade(dict.fromkeys(workers, stack), incoming)
        return whole

    def _my_part(self, whole: np.ndarray) -> np.ndarray:
        return whole[:, *self.slices(whole.shape[1:])]

    def _range(self, total: int) -> np.ndarray:
        (mine,) = self.slices([total])
        return np.arange(mine.start, mine.stop, dtype=np.int64)

    def _transform(self, stack: np.ndarray, points: int, length: int, keep: int) -> np.ndarray:
        """X_k = Σ_{j < points} x_j exp(−2πi jk/length) for k < keep."""
        rows, columns = _fold(length)
        if columns <= _WORST_ASPECT * rows:
            return self._in_four_steps(stack, points, length, keep)
        padded = self._recut(stack, (points, 1), (length, 1))
        return self._recut(self._by_chirps(padded, length, length, first=0), (length, 1), (keep, 1))

    def _in_four_steps(self, stack: np.ndarray, points: int, length: int, keep: int) -> np.ndarray:
        """The same for length = rows × columns: transform columns, twiddle, transform rows."""
        rows, columns = _fold(length)
        plane = self._plane
        my_rows, my_columns = self._range(rows), self._range(columns)
        if length not in self._twiddles:
            angles = np.outer(np.arange(rows), my_columns) * (2 * np.pi / length)
            self._twiddles[length] = np.exp(-1j * angles)
        table = self._recut(stack, (points, 1), (rows, columns))
        table = table.reshape(len(stack), len(my_rows), columns)
        table = np.fft.fft(plane.transpose(table, 0, rows, 1, among=0), axis=1)
        table *= self._twiddles[length]
        table = np.fft.fft(plane.transpose(table, 1, columns, 0, among=0), axis=2)
        # Entry (row, column) now holds mode row + rows × column.
        table = plane.transpose(table, 0, rows, 1, among=0).swapaxes(1, 2)
        modes = table.reshape(len(stack), len(my_columns) * rows)
        return self._recut(modes, (columns, rows), (keep, 1))

    def _by_chirps(self, stack: np.ndarray, points: int, period: int, first: int) -> np.ndarray:
        """Σ_j x_j exp(−2πi jk/period), for `points` values of j and of k from `first` on.

        Bluestein's 2jk = j² + k² − (k − j)² makes this a convolution, which can be padded to a
        length that folds well.
        """
        key = (points, period, first)
        if key not in self._chirps:
            from scipy.fft import next_fast_len

            length = next_fast_len(isqrt(2 * points) + 1) ** 2
            index = self._range(length)
            kernel = _chirp(np.minimum(index, length - index), period).conj()
            spectrum = self._in_four_steps(kernel[None], length, length, length) / length
            self._chirps[key] = length, _chirp(self._range(points) + first, period), spectrum
        length, chirp, spectrum = self._chirps[key]
        modes = self._in_four_steps(stack * chirp, points, length, length) * spectrum
        return self._in_four_steps(modes.conj(), length, length, points).conj() * chirp

    def _recut(self, stack: np.ndarray, old: tuple[int, int], new: tuple[int, int]) -> np.ndarray:
        """Moves a line from one cut to another, cropping it or padding it with zeros.

        A cut (count, width) shares out `count` runs of `width` entries.
        """
        if old == new:
            return stack
        me = self.comm.rank
        held, wanted = self._run(old, me), self._run(new, me)
        result = np.zeros((len(stack), *shape_of([wanted])), stack.dtype)
        self._trade(self._overlaps(stack, held, new), self._overlaps(result, wanted, old))
        return result

    def _run(self, cut: tuple[int, int], rank: int) -> slice:
        runs = block(cut[0], self.blocks[0], rank)
        return slice(runs.start * cut[1], runs.stop * cut[1])

    def _overlaps(
        self, stack: np.ndarray, mine: slice, cut: tuple[int, int]
    ) -> dict[int, np.ndarray]:
        """The pieces of this rank's entries, by the rank that has them in the other cut."""
        pieces = {}
        for rank in range(self.blocks[0]):
            theirs = self._run(cut, rank)
            start, stop = max(mine.start, theirs.start), min(mine.stop, theirs.stop)
            if start < stop:
                pieces[rank] = stack[:, start - mine.start : stop - mine.start]
        return pieces
