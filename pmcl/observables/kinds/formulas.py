"""The means and variances of the user's own functions of position or of momentum."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from pmcl.errors import InputError
from pmcl.model.formulas.formula import Formula
from pmcl.model.formulas.vocabulary import WAVE_NUMBERS
from pmcl.model.values import formula_in, named
from pmcl.observables.axes import MOMENTUM, POSITION, Representation
from pmcl.observables.declaration import Dataset, Observable, Option, Request
from pmcl.observables.moments import of_operator
from pmcl.observables.snapshot import Snapshot, along

if TYPE_CHECKING:
    from pmcl.basis.grid.mesh import Mesh


def _on_mesh(mesh: Mesh, key: str, formula: Formula, t: float) -> tuple[Representation, np.ndarray]:
    """Its values at this rank's points."""
    where = MOMENTUM if formula.variables & MOMENTUM.variables(mesh.grid) else POSITION
    axes = [along(mesh, axis, values) for axis, values in enumerate(where.axes(mesh.grid))]
    known: dict[str, Any] = dict(zip(where.names, axes, strict=False), t=t)
    known[where.radius] = np.sqrt(sum(values**2 for values in axes))
    with np.errstate(all="ignore"):
        values = formula(**{name: known[name] for name in formula.variables})
    values = np.broadcast_to(values, mesh.local_shape).reshape(-1)
    if mesh.world.any(not np.all(np.isfinite(values) & np.isreal(values))):
        raise InputError(
            f"output.{key} is not finite and real at every grid point at t = {t:g}. "
            "Soften a singularity, as in 1/sqrt(r**2 + 0.01), or use abs()."
        )
    if key.startswith("regions") and mesh.world.any(not np.all((values == 0) | (values == 1))):
        raise InputError(
            f'output.{key} must be a condition, such as "x < 0". '
            "For a smooth weight, use output.expectations."
        )
    return where, values.real.astype(float)


def _mixed(request: Request) -> Iterator[str]:
    for label, formula in request.output.expectations.items():
        if all(formula.variables & each.variables(request.grid) for each in (POSITION, MOMENTUM)):
            yield (
                f"output.expectations.{label}: position and momentum do not commute, so one "
                "formula cannot mix them. Give each its own formula."
            )


def _declared(
    key: Option, mean: tuple[str, str, str], variance: tuple[str, str, str]
) -> Observable:
    """`mean` and `variance` are the start of a dataset's name, its meaning and its units."""

    def stores(request: Request) -> Iterator[Dataset]:
        for label in getattr(request.output, key.name):
            for prefix, meaning, units in (mean, variance):
                yield Dataset(prefix + label, meaning, units)

    def measure(now: Snapshot) -> dict[str, float]:
        found = {}
        for label, formula in getattr(now.output, key.name).items():
            where, values = _on_mesh(now.state.mesh, f"{key.name}.{label}", formula, now.t)
            moments = of_operator(now.view(where), values * now.view(where).orbitals)
            found[mean[0] + label], found[variance[0] + label] = moments
        return found

    def check(output: Any, mesh: Mesh) -> None:
        for label, formula in getattr(output, key.name).items():
            _on_mesh(mesh, f"{key.name}.{label}", formula, 0.0)

    meaning = f"{mean[0]}NAME and {variance[0]}NAME"
    return Observable(key.name, meaning, measure, stores=stores, keys=(key,), check_on_mesh=check)


_conditions = named(formula_in(*"xyzrt", real=True))
_functions = named(formula_in(*"xyzr", *WAVE_NUMBERS, "t", real=True))
OBSERVABLES = [
    _declared(
        Option("regions", 'named conditions, as in {left = "x < 0"}', _conditions, {}),
        ("number_in_", "mean number of particles in the region", "1"),
        ("number_variance_in_", "variance of that number", "1"),
    ),
    _declared(
        Option("expectations", "named formulas in position or in momentum", _functions, {}, _mixed),
        ("expectation_of_", "<Σ f>", "as the formula"),
        ("variance_of_", "Var(Σ f)", "as the formula, squared"),
    ),
]
