"""Measures on a state all that `[output]` asks for."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from pmcl.errors import InputError
from pmcl.method.hamiltonian import Hamiltonian
from pmcl.method.state import State
from pmcl.model.formulas.formula import Formula
from pmcl.model.output import Output
from pmcl.observables.axes import MOMENTUM, POSITION, Picture, pair_points
from pmcl.observables.kinds import correlations, entropies, moments, shots
from pmcl.observables.kinds.overlap import overlap
from pmcl.observables.request import datasets
from pmcl.observables.view import View, along, natural_orbitals

Views = Callable[[Picture], View]


class Observer:
    """`initial` is the state at t = 0 and `other` the one for the fidelity. Collective."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        output: Output,
        initial: State | None = None,
        other: State | None = None,
    ) -> None:
        self._hamiltonian, self._output = hamiltonian, output
        self._mesh = hamiltonian.mesh
        self._initial, self._other = initial, other
        particles = hamiltonian.system.particles
        if other is not None and other.particles != particles:
            raise InputError(
                f"output.compare_with: that state has {other.particles} particles, and this system "
                f"{particles}. Compare states with the same number."
            )
        # A formula that cannot be used is refused now, not after the relaxation.
        for table in ("regions", "expectations"):
            for label, formula in getattr(output, table).items():
                self._on_grid(table, label, formula, 0.0)

    def measure(self, state: State, t: float = 0.0) -> dict[str, np.ndarray]:
        """The datasets by name: this rank's part of those on the grid, the others whole."""
        output = self._output
        views = cache(partial(View, state))
        found = self._overlaps(state)
        for name in output.observables:
            found |= self._observable(name, state, views, t)
        for table, mean, variance in (
            ("regions", "number_in_", "number_variance_in_"),
            ("expectations", "expectation_of_", "variance_of_"),
        ):
            for label, formula in getattr(output, table).items():
                picture, values = self._on_grid(table, label, formula, t)
                result = moments.of_function(views(picture), values)
                found[mean + label], found[variance + label] = result
        wanted = datasets(output, self._mesh.grid, state.particles, state.orbital_count)
        return {d.name: np.asarray(found[d.name], d.dtype) for d in wanted}

    def _observable(self, name: str, state: State, views: Views, t: float) -> dict[str, Any]:
        mesh, particles = self._mesh, state.particles
        picture, kind = Picture.of_observable(name)
        axes = range(mesh.grid.dimensions)
        match name:
            case "momentum_density":
                return {name: views(MOMENTUM).density}
            case "natural_orbitals":
                return {name: natural_orbitals(state)}
            case "g1" | "g2" | "momentum_g1" | "momentum_g2":
                return self._correlation(kind, views(picture))
            case "energy_parts":
                return moments.energy_parts(self._hamiltonian, state, t)
            case "fragmentation":
                return {name: entropies.fragmentation(state)}
            case "entropies":
                return {
                    "occupation_entropy": entropies.occupation_entropy(state),
                    "pair_entropy": entropies.pair_entropy(state),
                    "position_entropy": entropies.density_entropy(views(POSITION)),
                    "momentum_entropy": entropies.density_entropy(views(MOMENTUM)),
                }
            case "position_mean" | "position_variance":
                per_axis = [moments.of_function(views(POSITION), mesh.coordinate(a)) for a in axes]
                return {name: [getattr(m, name.split("_")[1]) / particles for m in per_axis]}
            case "momentum_mean" | "momentum_variance":
                per_axis = [moments.of_momentum(state, axis) for axis in axes]
                return {name: [getattr(m, kind) / particles for m in per_axis]}
            case "angular_momentum":
                return {name: moments.of_angular_momentum(state).mean}
            case "angular_momentum_variance":
                return {name: moments.of_angular_momentum(state).variance / particles}
            case "single_shots" | "momentum_single_shots":
                view = views(picture)
                points = shots.single_shots(view, self._output.shots, self._output.seed, t)
                return {
                    name: shots.images(view, points),
                    f"{picture.prefix}single_shot_points": shots.places(view, points),
                }
        return {}

    def _correlation(self, kind: str, view: View) -> dict[str, np.ndarray]:
        correlate = correlations.first_order if kind == "g1" else correlations.second_order
        axis, point = pair_points(self._output, self._mesh.grid, view.picture)
        found = {"density": view.density}
        if axis is None:
            found[kind] = correlate(view, view.orbitals, view.at_point(point)[:, None])[:, 0]
        else:
            line = view.on_line(axis, point)
            found |= {kind: correlate(view, line, line), "cut_density": view.density_of(line)}
        return {view.picture.prefix + name: values for name, values in found.items()}

    def _overlaps(self, state: State) -> dict[str, Any]:
        @cache
        def with_initial() -> complex:
            return 1.0 if self._initial is None else overlap(self._initial, state)

        found: dict[str, Any] = {}
        if "autocorrelation" in self._output.observables:
            found["autocorrelation"] = with_initial()
        if "fidelity" in self._output.observables:
            amplitude = with_initial() if self._other is None else overlap(self._other, state)
            found["fidelity"] = abs(amplitude) ** 2
        return found

    def _on_grid(
        self, table: str, label: str, formula: Formula, t: float
    ) -> tuple[Picture, np.ndarray]:
        """A formula of position or of momentum, on this rank's points."""
        mesh, grid = self._mesh, self._mesh.grid
        picture = MOMENTUM if formula.variables & MOMENTUM.variables(grid) else POSITION
        axes = [along(mesh, axis, values) for axis, values in enumerate(picture.axes(grid))]
        known: dict[str, Any] = dict(zip(picture.dims(grid), axes, strict=True), t=t)
        known[picture.radius] = np.sqrt(sum(values**2 for values in axes))
        with np.errstate(all="ignore"):
            values = formula(**{name: known[name] for name in formula.variables})
        values = np.broadcast_to(values, mesh.local_shape).reshape(-1)
        key = f"output.{table}.{label}"
        if mesh.world.any(not np.all(np.isfinite(values) & np.isreal(values))):
            raise InputError(
                f"{key} is not finite and real at every grid point at t = {t:g}. "
                "Soften a singularity, as in 1/sqrt(r**2 + 0.01), or use abs()."
            )
        if table == "regions" and mesh.world.any(not np.all((values == 0) | (values == 1))):
            raise InputError(
                f'{key} must be a condition, such as "x < 0". '
                "For a smooth weight, use output.expectations."
            )
        return picture, values.real.astype(float)
