"""Which block of an array a rank holds, and the transpositions that make each axis whole in turn.

Arrays here are stacks, of shape (count, x, y, z). Axes are numbered without the stack's own.
In position space the last axis is whole. A sweep visits the axes from last to first, and on its
way hands the cut of each axis to the next one:

    (x/rows, y/columns, z)  →  (x/rows, y, z/columns)  →  (x, y/rows, z/columns)
"""

from collections.abc import Callable, Sequence
from math import prod

import numpy as np

from pmcl.parallel.comm import Comm

Step = Callable[[np.ndarray, int], np.ndarray]
Slices = tuple[slice, ...]

# SciPy's transforms are the faster ones, but on a short line they never repay their import.
_SHORT_LINE = 1024


def block(total: int, parts: int, part: int) -> slice:
    """One of `parts` contiguous blocks of range(total). Blocks past the last one are empty."""
    size, longer = divmod(total, parts)
    start, stop = (min(total, edge * size + min(edge, longer)) for edge in (part, part + 1))
    return slice(start, stop)


def shape_of(slices: Sequence[slice]) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in slices)


def on_axis(axis: int, part: slice) -> Slices:
    """The index that takes `part` of one axis of a stack."""
    return (*[slice(None)] * (axis + 1), part)


def spread(values: np.ndarray, axis: int, dimensions: int) -> np.ndarray:
    """A vector shaped to broadcast along one axis of a grid."""
    return values.reshape([len(values) if other == axis else 1 for other in range(dimensions)])


def _is_short_line(stack: np.ndarray) -> bool:
    return stack.ndim == 2 and stack.shape[1] <= _SHORT_LINE


def _fft(name: str, stack: np.ndarray, axis: int, length: int, scratch: bool) -> np.ndarray:
    if _is_short_line(stack):
        return getattr(np.fft, name)(stack, length, axis + 1, "ortho")
    from scipy import fft

    return getattr(fft, name)(stack, length, axis + 1, "ortho", scratch)


class Pencils:
    """The ranks of `comm` as a grid of blocks, for arrays of any shape. Moves are collective."""

    # False where no rank ever has a whole line, so that no matrix or real transform can act on it.
    has_whole_lines = True

    def __init__(self, comm: Comm, blocks: tuple[int, ...]) -> None:
        self.comm = comm
        self.blocks = blocks
        self.dimensions = len(blocks)
        self.is_idle = comm.rank >= prod(blocks)
        self._place = self._place_of(comm.rank)

    def _place_of(self, rank: int) -> tuple[int, ...]:
        if rank >= prod(self.blocks):
            return self.blocks if self.dimensions == 1 else (*self.blocks[:-1], 0)
        return tuple(int(index) for index in np.unravel_index(rank, self.blocks))

    def slices(self, shape: Sequence[int], rank: int | None = None) -> Slices:
        """The block of an array in position space that this rank, or another, holds."""
        place = self._place if rank is None else self._place_of(rank)
        return tuple(map(block, shape, self.blocks, place))

    def swept_slices(self, shape: Sequence[int]) -> Slices:
        """The block that this rank holds after a sweep."""
        return tuple(map(block, shape, (1, *self.blocks[:-1]), (0, *self._place[:-1])))

    def sweep(self, stack: np.ndarray, step: Step, shape: Sequence[int]) -> np.ndarray:
        """Applies `step(stack, axis)` with each axis whole. `shape` is the input's, uncut."""
        for axis in reversed(range(self.dimensions)):
            if axis + 1 < self.dimensions:
                stack = self.transpose(stack, axis, shape[axis], axis + 1, among=axis)
            stack = step(stack, axis)
        return stack

    def sweep_back(self, stack: np.ndarray, step: Step, shape: Sequence[int]) -> np.ndarray:
        """The way back from a sweep to position space. `shape` is the input's, uncut."""
        for axis in range(self.dimensions):
            stack = step(stack, axis)
            if axis + 1 < self.dimensions:
                stack = self.transpose(stack, axis + 1, shape[axis + 1], axis, among=axis)
        return stack

    def along(self, stack: np.ndarray, step: Step, axis: int, shape: Sequence[int]) -> np.ndarray:
        """Applies `step(stack, axis)` to one axis alone, and returns to position space."""
        if self.is_idle:
            return stack
        if self.blocks[axis] == 1 or not self.has_whole_lines:
            return step(stack, axis)
        spare = self.blocks.index(1, axis + 1)
        stack = step(self.transpose(stack, axis, shape[axis], spare, among=axis), axis)
        return self.transpose(stack, spare, shape[spare], axis, among=axis)

    def transpose(
        self, stack: np.ndarray, join: int, length: int, cut: int, among: int
    ) -> np.ndarray:
        """Makes axis `join` whole, `length` long, and cuts axis `cut` instead.

        The ranks that trade are those whose places differ only along axis `among`.
        """
        parts, place = self.blocks[among], self._place[among]
        if parts == 1 and not self.is_idle:
            return stack
        cut_length = stack.shape[cut + 1]
        shape = list(stack.shape)
        shape[join + 1] = length
        shape[cut + 1] = 0 if self.is_idle else shape_of([block(cut_length, parts, place)])[0]
        result = np.empty(shape, stack.dtype)
        if not self.is_idle:
            stride = prod(self.blocks[among + 1 :])
            peers = {self.comm.rank + (part - place) * stride: part for part in range(parts)}
            self._trade(
                {to: stack[on_axis(cut, block(cut_length, parts, at))] for to, at in peers.items()},
                {by: result[on_axis(join, block(length, parts, at))] for by, at in peers.items()},
            )
        return result

    def _trade(self, outgoing: dict[int, np.ndarray], incoming: dict[int, np.ndarray]) -> None:
        """Sends and fills views of arrays, copying only those that are not contiguous."""
        me = self.comm.rank
        buffers = {
            source: view if view.flags.c_contiguous else np.empty(view.shape, view.dtype)
            for source, view in incoming.items()
            if source != me and view.size
        }
        packed = {to: np.ascontiguousarray(v) for to, v in outgoing.items() if to != me and v.size}
        if me in incoming:
            incoming[me][...] = outgoing[me]
        self.comm.exchange(packed, buffers)
        for source, buffer in buffers.items():
            if buffer is not incoming[source]:
                incoming[source][...] = buffer

    def fourier(
        self, stack: np.ndarray, axis: int, points: int, length: int, half: bool, scratch: bool
    ) -> np.ndarray:
        """The unitary transform of `points` values padded with zeros to `length`.

        `half` keeps only the k ≥ 0 of real values. `scratch` lets the input be overwritten.
        """
        if length > points and not half:
            shape = list(stack.shape)
            shape[axis + 1] = length
            padded = np.empty(shape, complex)
            padded[on_axis(axis, slice(points))] = stack
            padded[on_axis(axis, slice(points, None))] = 0
            stack, scratch = padded, True
        return _fft("rfft" if half else "fft", stack, axis, length, scratch)

    def inverse_fourier(
        self, stack: np.ndarray, axis: int, points: int, length: int, half: bool, scratch: bool
    ) -> np.ndarray:
        """The first `points` values of the inverse of `fourier`."""
        values = _fft("irfft" if half else "ifft", stack, axis, length, scratch)
        return values[on_axis(axis, slice(points))]

    def sine(self, stack: np.ndarray, axis: int, points: int) -> np.ndarray:
        """√(2/(n+1)) Σ_j f_j sin(π j k/(n+1)) for j, k = 1…n, which is its own inverse."""
        if _is_short_line(stack):
            wall = np.zeros((len(stack), 1))
            modes = np.fft.fft(np.hstack((wall, stack, wall, -stack[:, ::-1])), norm="ortho")
            modes = 1j * modes[:, 1 : points + 1]
            return modes if np.iscomplexobj(stack) else modes.real
        from scipy.fft import dst

        return dst(stack, type=1, axis=axis + 1, norm="ortho")
