"""Awkward grids, and fields that are the same on every rank."""

import numpy as np
import pytest

from pmcl.model.grid import Grid

_SHAPES = {
    "open": ([24], [[-5, 6]], "open"),
    "prime ring": ([37], [[0, 7]], "periodic"),
    "even ring": ([12], [[0, 7]], "periodic"),
    "walls": ([17], [[-4, 5]], "walls"),
    "two points": ([2], [[-1, 2]], "open"),
    "long line": ([300], [[-9, 9]], "open"),
    "plane": ([9, 8], [[-4, 4], [-3, 4]], "open"),
    "strip": ([6, 7], [[-4, 4], [-3, 3]], ["periodic", "walls"]),
    "two rows": ([2, 10], [[-1, 1], [-4, 4]], ["walls", "periodic"]),
    "long strip": ([170, 3], [[-9, 9], [-1, 2]], ["walls", "open"]),
    "box": ([5, 4, 6], [[-3, 3], [-2, 3], [-3, 4]], "open"),
    "tube": ([4, 5, 6], [[-2, 2], [-2, 2], [0, 5]], ["walls", "open", "periodic"]),
    "two planes": ([2, 6, 5], [[-1, 1], [-3, 3], [-2, 3]], ["open", "periodic", "walls"]),
}
AWKWARD = {
    name: Grid(points=points, extent=extent, boundary=boundary, decomposition="cut")
    for name, (points, extent, boundary) in _SHAPES.items()
}
on_awkward_grids = pytest.mark.parametrize("grid", AWKWARD.values(), ids=AWKWARD.keys())


def random_fields(grid, count=3, dtype=complex):
    """A whole stack, of shape (count, grid.size)."""
    real, imaginary = np.random.default_rng(grid.size).normal(size=(2, count, grid.size))
    return real + 1j * imaginary if dtype is complex else real


def whole(mesh, fields):
    """A stack as (count, grid.size) on every rank."""
    return mesh.world.bcast(mesh.gather(fields)).reshape(len(fields), -1)


def local_part(mesh, fields):
    """This rank's part of whole fields."""
    part = fields.reshape(-1, *mesh.grid.points)[:, *mesh.local_slices]
    return np.array(part, order="C").reshape(len(part), mesh.local_size)


def assert_acts_as(mesh, operation, matrix, tolerance=1e-12):
    """The operation is that matrix on real and complex fields, and leaves them as they were."""
    for dtype in (float, complex):
        fields = random_fields(mesh.grid, dtype=dtype)
        local = local_part(mesh, fields)
        result, expected = operation(local), fields @ matrix.T
        assert result.shape == local.shape and result.flags.c_contiguous
        assert result.dtype == expected.dtype
        assert np.array_equal(local, local_part(mesh, fields))
        assert np.abs(whole(mesh, result) - expected).max() <= tolerance * np.abs(expected).max()
