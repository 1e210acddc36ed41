"""Distributed Fourier and sine transforms, with zero padding that is never transformed as zeros."""

from collections.abc import Sequence
from math import prod

import numpy as np

from pmcl.space.layout import Layout, shape_of, spread
from pmcl.space.stacks import in_batches


def signed_indices(length: int, part: slice) -> np.ndarray:
    """Part of 0, 1, …, −2, −1: the order of Fourier modes and of a kernel's separations."""
    index = np.arange(part.start, part.stop)
    return np.where(2 * index < length, index, index - length)


class Transform:
    """The unitary map from fields of shape `points` to their modes. Its methods are collective.

    Fourier axes may be padded to `lengths`. Each is padded just before its own transform, and
    cropped just after its inverse. With `real`, fields must be real, and only half of the modes
    are kept where that is possible.
    """

    def __init__(
        self,
        layout: Layout,
        points: Sequence[int],
        lengths: Sequence[int] | None = None,
        sine: Sequence[bool] | None = None,
        real: bool = False,
    ) -> None:
        self._layout = layout
        self._points = tuple(points)
        self._lengths = tuple(lengths or points)
        self._sine = tuple(sine or [False] * len(points))
        self._real = real
        self._last = len(points) - 1
        halved = real and layout.has_whole_lines and not self._sine[-1]
        self._halved_axis = self._last if halved else None
        self._modes = (*self._lengths[:-1], self._lengths[-1] // 2 + 1) if halved else self._lengths
        self._field_shape = shape_of(layout.slices(points))
        self._share = max(1, prod(self._lengths) // prod(layout.blocks))
        self.mode_slices = layout.swept_slices(self._modes)
        self.mode_shape = shape_of(self.mode_slices)

    def wave_number(self, axis: int, spacing: float) -> np.ndarray:
        """k along one axis, shaped to broadcast over this rank's modes."""
        length, part = self._lengths[axis], self.mode_slices[axis]
        if self._sine[axis]:
            values = np.pi / ((length + 1) * spacing) * np.arange(part.start + 1, part.stop + 1)
        else:
            values = 2 * np.pi / (length * spacing) * signed_indices(length, part)
        return spread(values, axis, len(self._points))

    def squared_wave_number(self, spacings: Sequence[float]) -> np.ndarray:
        """k² on this rank's modes."""
        return np.asarray(sum(self.wave_number(*pair) ** 2 for pair in enumerate(spacings)))

    def forward(self, fields: np.ndarray) -> np.ndarray:
        """The modes of a stack of fields, flattened."""
        return in_batches(self._to_modes, fields, self._share)

    def backward(self, modes: np.ndarray) -> np.ndarray:
        """The fields of a stack of modes, flattened."""
        return in_batches(lambda some: self._to_fields(some, False), modes, self._share)

    def multiply(self, fields: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """backward(factor × forward(fields)), for a factor that broadcasts over the modes."""

        def multiply_some(some: np.ndarray) -> np.ndarray:
            modes = self._to_modes(some)
            modes *= factor
            return self._to_fields(modes, True)

        return in_batches(multiply_some, fields, self._share)

    def _to_modes(self, fields: np.ndarray) -> np.ndarray:
        def step(stack: np.ndarray, axis: int) -> np.ndarray:
            points, length = self._points[axis], self._lengths[axis]
            if self._sine[axis]:
                return self._layout.sine(stack, axis, points)
            half, scratch = axis == self._halved_axis, axis != self._last
            return self._layout.fourier(stack, axis, points, length, half, scratch)

        stack = fields.reshape(len(fields), *self._field_shape)
        return self._layout.sweep(stack, step, self._points)

    def _to_fields(self, modes: np.ndarray, scratch: bool) -> np.ndarray:
        def step(stack: np.ndarray, axis: int) -> np.ndarray:
            points, length = self._points[axis], self._lengths[axis]
            if self._sine[axis]:
                return self._layout.sine(stack, axis, points)
            half, spare = axis == self._halved_axis, scratch or axis > 0
            return self._layout.inverse_fourier(stack, axis, points, length, half, spare)

        stack = modes.reshape(len(modes), *self.mode_shape)
        fields = self._layout.sweep_back(stack, step, self._modes)
        return fields.real if self._real else fields
