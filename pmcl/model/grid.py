"""The points on which orbitals are held."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator

from pmcl.errors import InputError
from pmcl.model import limits, values
from pmcl.model.section import Mistake, Section
from pmcl.model.wording import shown

Boundary = Literal["open", "periodic", "walls"]


def _interval(value: Any) -> tuple[float, float]:
    if not values.is_list(value) or len(value) != 2:
        hint = " A decimal comma must be a point." if values.is_list(value) and value[2:] else ""
        raise InputError(
            f"{shown(value)} is not an interval. Give both ends, as in [-8, 8], "
            f"or one pair for each axis, as in [[-8, 8], [-4, 4]].{hint}"
        )
    start, end = map(values.real_number, value)
    if end <= start:
        raise InputError(f"[{start:g}, {end:g}] is empty. Give the lower end first.")
    if end - start < max(limits.SMALLEST, 1e-8 * abs(start)):
        raise InputError(f"[{start!r}, {end!r}] is too short to hold distinct points. Widen it.")
    return start, end


def _intervals(value: Any) -> tuple[tuple[float, float], ...]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    is_nested = values.is_list(value) and any(map(values.is_list, value))
    return values.list_of(_interval)(value) if is_nested else (_interval(value),)


class Grid(Section):
    """Equally spaced points on one to three axes, in x, y, z order.

    x_j = a + j (b − a)/n for j = 0…n−1 on an open or periodic axis, and
    x_j = a + j (b − a)/(n + 1) for j = 1…n between walls.
    A setting given once holds for every axis.

    Attributes:
        points: n for each axis.
        extent: the lengths (a, b) for each axis.
        boundary: "open" (W has no periodic images), "periodic" or "walls" for each axis.
        decomposition: whether ranks "cut" the grid between them or "replicate" it; "auto" chooses.
    """

    points: Annotated[
        tuple[int, ...], PlainValidator(values.list_of(values.whole(2, limits.POINTS_PER_AXIS)))
    ] = Field(examples=["[128]"])
    extent: Annotated[tuple[tuple[float, float], ...], PlainValidator(_intervals)] = Field(
        examples=["[[-8, 8]]"]
    )
    boundary: Annotated[
        tuple[Boundary, ...],
        PlainValidator(values.list_of(values.one_of("open", "periodic", "walls"))),
    ] = ("open",)
    decomposition: Annotated[
        Literal["auto", "cut", "replicate"],
        PlainValidator(values.one_of("auto", "cut", "replicate")),
    ] = "auto"

    def _conflicts(self) -> Iterator[Mistake]:
        dimensions = len(self.points if len(self.points) != 1 else self.extent)
        if not 1 <= dimensions <= 3:
            yield Mistake(("points",), f"the grid has {dimensions} axes. Give one to three.")
            return
        for name in ("points", "extent", "boundary"):
            given = getattr(self, name)
            if len(given) == 1:
                self._fill(name, given * dimensions)
            elif len(given) != dimensions:
                yield Mistake(
                    (name,),
                    f"{len(given)} entries for a {dimensions}D grid. Give one, or one per axis.",
                )
        if self.size > limits.POINTS:
            yield Mistake(
                ("points",),
                f"{self.size:.3g} points are over the limit of {limits.POINTS:.3g}. Use fewer.",
            )

    @property
    def dimensions(self) -> int:
        return len(self.points)

    @property
    def size(self) -> int:
        """The number of points in all."""
        return math.prod(self.points)

    @property
    def spacings(self) -> tuple[float, ...]:
        return tuple(
            (end - start) / (count + (boundary == "walls"))
            for count, (start, end), boundary in zip(
                self.points, self.extent, self.boundary, strict=True
            )
        )

    @property
    def dv(self) -> float:
        """The volume that one point stands for."""
        return math.prod(self.spacings)

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        """The coordinates along each axis."""
        return tuple(
            start + spacing * (np.arange(count) + (boundary == "walls"))
            for count, (start, _), boundary, spacing in zip(
                self.points, self.extent, self.boundary, self.spacings, strict=True
            )
        )
