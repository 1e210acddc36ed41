"""What `[output]` asks for: the datasets, their sizes, and what is refused. Nothing is built."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pmcl.errors import InputError
from pmcl.model.grid import Grid
from pmcl.model.output import Output
from pmcl.observables.axes import MOMENTUM, POSITION, Picture, pair_points
from pmcl.spaces.bosons.index import Caps, count_within
from pmcl.terms.footprint import local_points

# Every rank holds a table of pairs, or of the particles' places, whole.
MOST_TABLE_ENTRIES = 4096**2
MOST_IMAGE_ENTRIES = 2**28

# observable: (dataset, meaning, unit) of each number that it gives
SCALARS = {
    "energy_parts": (
        ("kinetic_energy", "<Σ p²/2m>", "energy"),
        ("trap_energy", "<Σ V>", "energy"),
        ("interaction_energy", "<Σ W> over pairs", "energy"),
        ("rotation_energy", "−Ω <L_z>", "energy"),
    ),
    "fragmentation": (("fragmentation", "1 − n₁/N", "1"),),
    "entropies": (
        ("occupation_entropy", "von Neumann entropy of one particle", "1"),
        ("pair_entropy", "von Neumann entropy of two particles", "1"),
        ("position_entropy", "Shannon entropy of n(x)/N", "1"),
        ("momentum_entropy", "Shannon entropy of n(k)/N", "1"),
    ),
    "angular_momentum": (("angular_momentum", "<L_z>", "hbar"),),
    "angular_momentum_variance": (("angular_momentum_variance", "Var(L_z)/N", "hbar^2"),),
    "fidelity": (("fidelity", "|<Ψ_other|Ψ>|²", "1"),),
}
ONE_PER_AXIS = {
    "position_mean": ("<Σ x>/N", "length"),
    "position_variance": ("Var(Σ x)/N", "length^2"),
    "momentum_mean": ("<Σ p>/N", "hbar/length"),
    "momentum_variance": ("Var(Σ p)/N", "(hbar/length)^2"),
}


@dataclass(frozen=True)
class Dataset:
    """One stored quantity at one time. With `on_grid`, its last axes are cut like the density."""

    name: str
    description: str
    units: str = "1"
    dims: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    dtype: type = np.float64
    on_grid: bool = False

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize


def datasets(output: Output, grid: Grid, particles: int, orbitals: int) -> list[Dataset]:
    """All that `Observer.measure` returns, in its order."""
    found = [
        dataset
        for name in output.observables
        for dataset in _datasets_of(name, output, grid, particles, orbitals)
    ]
    for label in output.regions:
        found.append(Dataset(f"number_in_{label}", "mean number of particles in the region"))
        found.append(Dataset(f"number_variance_in_{label}", "variance of that number"))
    for label in output.expectations:
        found.append(Dataset(f"expectation_of_{label}", "<Σ f>", "as the formula"))
        found.append(Dataset(f"variance_of_{label}", "Var(Σ f)", "as the formula, squared"))
    return list({dataset.name: dataset for dataset in found}.values())


def _datasets_of(
    name: str, output: Output, grid: Grid, particles: int, orbitals: int
) -> Iterator[Dataset]:
    picture, kind = Picture.of_observable(name)
    dims = picture.dims(grid)
    if name in SCALARS:
        yield from (Dataset(*entry) for entry in SCALARS[name])
    elif name in ONE_PER_AXIS:
        yield Dataset(name, *ONE_PER_AXIS[name], ("axis",), (grid.dimensions,))
    elif name == "autocorrelation":
        yield Dataset(name, "<Ψ(0)|Ψ(t)>", dtype=np.complex128)
    elif name == "momentum_density":
        meaning, units = "n(k), integrating to N", picture.density_units(grid)
        yield Dataset(name, meaning, units, dims, grid.points, on_grid=True)
    elif name == "natural_orbitals":
        meaning, units = "by descending occupation", f"length^-{grid.dimensions / 2:g}"
        shape = (orbitals, *grid.points)
        yield Dataset(name, meaning, units, ("orbital", *dims), shape, np.complex128, True)
    elif kind == "single_shots":
        shape = (output.shots, *grid.points)
        yield Dataset(
            name, "particles seen in each cell", "1", ("shot", *dims), shape, np.int64, True
        )
        yield Dataset(
            f"{picture.prefix}single_shot_points",
            "where each particle was seen",
            picture.units,
            ("shot", "particle", "axis"),
            (output.shots, particles, grid.dimensions),
        )
    elif kind in ("g1", "g2"):
        yield from _correlation_datasets(name, output, grid)


def _correlation_datasets(name: str, output: Output, grid: Grid) -> Iterator[Dataset]:
    """The correlation, and the density that says where it means something."""
    picture, kind = Picture.of_observable(name)
    axis, point = pair_points(output, grid, picture)
    dims, axes = picture.dims(grid), picture.axes(grid)
    place = ", ".join(f"{d} = {a[j]:.6g}" for d, a, j in zip(dims, axes, point, strict=True))
    meaning = "<Ψ†(a) Ψ(b)>/√(n(a) n(b))" if kind == "g1" else "<Ψ†(a) Ψ†(b) Ψ(b) Ψ(a)>/(n(a) n(b))"
    dtype = np.complex128 if kind == "g1" else np.float64
    if axis is None:
        yield Dataset(
            name, f"{meaning}, second point at {place}", "1", dims, grid.points, dtype, True
        )
    else:
        dim, count = dims[axis], grid.points[axis]
        where = f", along {dim} through {place}" if grid.dimensions > 1 else ""
        yield Dataset(name, meaning + where, "1", (dim, f"{dim}_prime"), (count, count), dtype)
        if where:
            units = picture.density_units(grid)
            yield Dataset(f"{picture.prefix}cut_density", f"n{where}", units, (dim,), (count,))
            return
    if picture is MOMENTUM:
        yield from _datasets_of("momentum_density", output, grid, 0, 0)


def coordinates(output: Output, grid: Grid) -> dict[str, np.ndarray]:
    """The values along x, y, z and along every other grid dimension that a dataset uses."""
    known = {
        dim + suffix: values
        for picture in (POSITION, MOMENTUM)
        for dim, values in zip(picture.dims(grid), picture.axes(grid), strict=True)
        for suffix in ("", "_prime")
    }
    used = {dim for dataset in datasets(output, grid, 1, 1) for dim in dataset.dims}
    return {dim: known[dim] for dim in known if dim in used or dim in POSITION.dims(grid)}


def needs_initial_state(output: Output) -> bool:
    """Whether the state at t = 0 has to be kept for the whole run."""
    return "autocorrelation" in output.observables or (
        "fidelity" in output.observables and output.compare_with is None
    )


def working_bytes(output: Output, grid: Grid, particles: int, caps: Caps, ranks: int) -> int:
    """What the observables keep or need on each rank, beyond the solver's own memory."""
    orbitals = len(caps) + 1
    wanted = datasets(output, grid, particles, orbitals)
    if not wanted:
        return 0
    points = local_points(grid, ranks)
    results = sum(d.nbytes * points // grid.size if d.on_grid else 3 * d.nbytes for d in wanted)
    vector = 16 * -(-count_within(caps) // ranks)
    fields = 16 * orbitals * points
    kept = needs_initial_state(output) + (output.compare_with is not None)
    work_vectors = 0
    if any(name.endswith("single_shots") for name in output.observables):
        work_vectors = 3
    if kept:
        work_vectors = 5
    return results + kept * (vector + fields) + work_vectors * vector + 4 * fields


def check_request(output: Output, grid: Grid, particles: int) -> None:
    """Raises InputError, naming every observable that this grid cannot give, with the cure."""
    mistakes = list(_misplaced(output, grid))
    if not mistakes:
        for name in output.observables:
            mistakes += _impossible(name, output, grid, particles)
    mistakes += _mixed_formulas(output, grid)
    if mistakes:
        raise InputError("\n".join(dict.fromkeys(mistakes)))


def _misplaced(output: Output, grid: Grid) -> Iterator[str]:
    if output.cut is not None and output.cut not in POSITION.dims(grid):
        choices = " or ".join(f'"{dim}"' for dim in POSITION.dims(grid))
        yield f"output.cut: a {grid.dimensions}D grid has no {output.cut} axis. Use {choices}."
    for picture in (POSITION, MOMENTUM):
        point = getattr(output, picture.reference_key)
        if point is None:
            continue
        key = f"output.{picture.reference_key}"
        if len(point) != grid.dimensions:
            yield f"{key}: give one number per axis of the grid, {grid.dimensions} in all."
            continue
        for dim, value, (low, high) in zip(
            picture.dims(grid), point, picture.extent(grid), strict=True
        ):
            if not low <= value <= high:
                yield f"{key}: {dim} = {value:g} is off the grid. Choose {low:g} to {high:g}."


def _impossible(name: str, output: Output, grid: Grid, particles: int) -> Iterator[str]:
    picture, kind = Picture.of_observable(name)
    if name.startswith("angular_momentum") and grid.dimensions == 1:
        yield (
            f"output.observables: {name} needs a 2D or 3D grid. "
            "On a ring, use momentum_mean and momentum_variance."
        )
    elif kind == "single_shots":
        most = min(
            MOST_IMAGE_ENTRIES // grid.size, MOST_TABLE_ENTRIES // (particles * grid.dimensions)
        )
        if output.shots > most:
            yield (
                f"output.shots: {output.shots} single shots are too many to store at each time; "
                f"at most {most} fit. Take more afterwards with `pmcl analyse` and another seed."
            )
    elif kind in ("g1", "g2"):
        from_point = f"output.{picture.reference_key} = {[0] * grid.dimensions}"
        axis, _ = pair_points(output, grid, picture)
        if grid.dimensions > 1 and axis is None and not _has_reference(output):
            yield (
                f"output.observables: {name} on the whole {grid.dimensions}D grid would be "
                f"{grid.size**2:,} numbers at each time, too many to store. "
                f'Set output.cut = "x" for all pairs on a line, or {from_point} to fix one point.'
            )
        elif axis is not None and grid.points[axis] ** 2 > MOST_TABLE_ENTRIES:
            yield (
                f"output.observables: {name} on a line of {grid.points[axis]} points is too large "
                f"to store; the limit is {math.isqrt(MOST_TABLE_ENTRIES)}. "
                f"Set {from_point}, with no cut, to fix one point."
            )


def _has_reference(output: Output) -> bool:
    return output.reference_point is not None or output.reference_momentum is not None


def _mixed_formulas(output: Output, grid: Grid) -> Iterator[str]:
    for label, formula in output.expectations.items():
        if all(formula.variables & picture.variables(grid) for picture in (POSITION, MOMENTUM)):
            yield (
                f"output.expectations.{label}: position and momentum do not commute, so one "
                "formula cannot mix them. Give each its own formula."
            )
