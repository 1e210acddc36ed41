"""Array helpers for stacks of fields: batches that stay in cache, and real matrices on them."""

from collections.abc import Callable
from math import prod

import numpy as np

Operation = Callable[[np.ndarray], np.ndarray]

# Fields are transformed together up to this many points, and beyond it one at a time.
_BATCH_POINTS = 2**16


def in_batches(operation: Operation, stack: np.ndarray, points: int) -> np.ndarray:
    """`operation(stack)`, flattened, a few fields at a time so that its workspace stays small.

    `points` is a field's share per rank. It must be the same on every rank.
    """
    batch = max(1, _BATCH_POINTS // points)
    first = operation(stack[:batch])
    count, size = len(stack), prod(first.shape[1:])
    if count <= batch:
        return np.ascontiguousarray(first).reshape(count, size)
    result = np.empty((count, *first.shape[1:]), first.dtype)
    result[:batch] = first
    del first
    for start in range(batch, count, batch):
        result[start : start + batch] = operation(stack[start : start + batch])
    return result.reshape(count, size)


def by_parts(operation: Operation, stack: np.ndarray) -> np.ndarray:
    """A real linear operation on real or complex fields, in real arithmetic."""
    if stack.dtype.kind != "c":
        return operation(stack)
    count = len(stack)
    parts = operation(np.concatenate((stack.real, stack.imag)))
    result = np.empty((count, *parts.shape[1:]), complex)
    result.real = parts[:count]
    result.imag = parts[count:]
    return result


def times_matrix(matrix: np.ndarray, stack: np.ndarray, axis: int) -> np.ndarray:
    """Σ_j matrix[i, j] f(…, j, …) along one axis of a stack, for a real matrix."""
    shape = stack.shape
    before, length, after = prod(shape[: axis + 1]), shape[axis + 1], prod(shape[axis + 2 :])
    if after == 1:
        return times_lines(matrix, stack.reshape(before, length)).reshape(shape)
    planes = np.ascontiguousarray(stack).reshape(before, length, after)
    return (matrix @ planes.view(float)).view(stack.dtype).reshape(shape)


def times_lines(matrix: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Σ_j matrix[i, j] lines[n, j], without converting a real matrix to complex."""
    if lines.dtype.kind != "c" or matrix.dtype.kind == "c":
        return lines @ matrix.T
    return (matrix @ lines.T.copy().view(float)).view(complex).T.copy()
