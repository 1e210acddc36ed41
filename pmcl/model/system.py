"""The bosons, their trap and their interaction."""

import math
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from pmcl.errors import InputError
from pmcl.model import limits, values
from pmcl.model.formulas.formula import Formula
from pmcl.model.formulas.table import Table
from pmcl.model.section import Section
from pmcl.model.values import Positive
from pmcl.model.wording import shown

_ZERO = Formula(0)
_SPACE_AND_TIME = ("x", "y", "z", "r", "t")

Trap = Annotated[
    Formula | Table, PlainValidator(values.formula_or_table(*_SPACE_AND_TIME, real=True))
]
Strength = Annotated[Formula, PlainValidator(values.formula_in("t", real=True))]
Pair = Annotated[Formula, PlainValidator(values.formula_in(*_SPACE_AND_TIME, real=True))]
Kernel = Annotated[Formula, PlainValidator(values.formula_in("x1", "x2", "t", real=True))]


def _rotation(value: Any) -> float | Formula:
    if isinstance(value, str) or callable(value):
        formula = values.formula_in("t", real=True)(value)
        return values.real_number(formula()) if formula.is_constant else formula
    return values.real_number(value)


# A float unless it depends on t, and always one in the system of a relaxation.
Rotation = Annotated[Any, PlainValidator(_rotation)]


def _direction(value: Any) -> tuple[float, ...]:
    """A unit vector, from any vector or the name of an axis."""
    if isinstance(value, str):
        axis = values.one_of("x", "y", "z")(value)
        return tuple(float(name == axis) for name in "xyz")
    vector = values.list_of(values.real_number)(value)
    length = math.hypot(*vector)
    if len(vector) != 3 or length < limits.SMALLEST:
        raise InputError(f"{shown(value)} is not a direction. Give three numbers, as in [0, 0, 1].")
    # Dividing a unit vector again could change its last digit at each save and load.
    return vector if abs(length - 1) < 1e-15 else tuple(part / length for part in vector)


class System(Section):
    """H = Σᵢ [−∇ᵢ²/2m + V(xᵢ, t) − Ω L_z] + Σ_{i<j} W(xᵢ, xⱼ, t), in units with ħ = 1.

    W is the sum of the four interactions. Each function is a number, a formula as text, or a
    callable whose arguments are named after its variables.

    Attributes:
        particles: N.
        mass: m.
        trap: V, an energy, in x, y, z, r and t; or an array on the grid, or its .npy or HDF5 file.
        contact: g in W = g δ(x − x'), an energy times a volume, in t. No factor N − 1 is implied.
        pair: W, an energy, in the separation (r, x, y, z) and t.
        kernel: W, an energy, in x1, x2 and t; 1D only.
        dipolar: c in W = c (1 − 3cos²θ)/r³, an energy times a volume, in t; 3D only.
        polarisation: the direction of the dipoles.
        dipolar_cutoff: the length beyond which the dipolar W is zero.
        rotation: Ω, the angular velocity of the frame about z, in t.
    """

    particles: Annotated[int, PlainValidator(values.whole(1, limits.PARTICLES))] = Field(
        examples=[10]
    )
    mass: Positive = 1.0
    trap: Trap = _ZERO
    contact: Strength = _ZERO
    pair: Pair = _ZERO
    kernel: Kernel = _ZERO
    dipolar: Strength = _ZERO
    polarisation: Annotated[tuple[float, float, float], PlainValidator(_direction)] = (
        0.0,
        0.0,
        1.0,
    )
    dipolar_cutoff: Positive | None = None
    rotation: Rotation = 0.0


def formulas_in_time(system: System) -> dict[str, Formula]:
    """The terms of H that depend on t, by key."""
    formulas = {key: term for key, term in system if isinstance(term, Formula)}
    return {key: formula for key, formula in formulas.items() if "t" in formula.variables}
