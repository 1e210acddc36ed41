"""Fields exp(imθ) f(r, z), which keep a vortex's winding number m.

The grid's own quarter turn knows m only up to a multiple of 4, and would let 3 decay to −1.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.special import jn_zeros, jv

from pmcl.basis.grid.mesh import Mesh


class Winding:
    """Expands f in Bessel functions J_m, on the largest disc about `centre`. Collective."""

    def __init__(self, mesh: Mesh, charge: int, centre: Sequence[float]) -> None:
        self._mesh, grid = mesh, mesh.grid
        x, y = (grid.axes[axis][mesh.local_slices[axis]] - centre[axis] for axis in (0, 1))
        position = (x[:, None] + 1j * y).ravel()
        radius = min(abs(end - centre[axis]) for axis in (0, 1) for end in grid.extent[axis])
        zeros = jn_zeros(abs(charge), max(int(radius / max(grid.spacings[:2])), 1))
        # Many points share a radius, so the functions are kept for each radius only.
        radii, rings = np.unique(np.abs(position).round(13), return_inverse=True)
        phases = np.exp(-1j * charge * np.angle(position))
        self._to_rings = csr_array(
            (phases, (rings, np.arange(len(rings)))), shape=(len(radii), len(rings))
        )
        functions = jv(abs(charge), zeros[:, None] * radii / radius) * (radii < radius)
        overlaps = (functions * np.bincount(rings, minlength=len(radii))) @ functions.T
        weights, vectors = mesh.world.once(np.linalg.eigh, mesh.comm.sum(overlaps))
        kept = weights > 1e-6 * weights[-1]
        self._functions = (vectors[:, kept] / np.sqrt(weights[kept])).T @ functions

    def project(self, fields: np.ndarray) -> np.ndarray:
        heights = int(np.prod(self._mesh.grid.points[2:]))
        result = np.empty(fields.shape, np.complex128)
        for field, row in zip(fields, result, strict=True):
            on_rings = self._to_rings @ field.reshape(-1, heights)
            amplitudes = self._mesh.comm.sum(self._functions @ on_rings.view(float))
            on_rings = (self._functions.T @ amplitudes).view(complex)
            row[:] = (self._to_rings.conj().T @ on_rings).ravel()
        return result
