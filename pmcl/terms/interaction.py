"""W = g δ + pair + dipolar + kernel on a mesh, with its square and its softened form."""

from functools import cached_property

import numpy as np

from pmcl.basis.convolutions.convolution import (
    Convolution,
    MatrixConvolution,
    ProductConvolution,
    SpectralConvolution,
)
from pmcl.basis.convolutions.separations import Separations, padded_lengths
from pmcl.basis.convolutions.singular import lengths_with_room
from pmcl.basis.grid.axis_matrices import circulant
from pmcl.basis.grid.layout import Layout
from pmcl.basis.grid.mesh import SHORT_AXIS, Mesh
from pmcl.basis.grid.sampling import Block, real_values, strength
from pmcl.model.grid import Grid
from pmcl.model.system import System
from pmcl.parallel.comm import alone
from pmcl.parallel.timer import timed
from pmcl.terms.dipolar import dipolar_kernel, dipolar_lengths
from pmcl.terms.pair import Pair, require_symmetry
from pmcl.terms.recent import Recent

# Up to this many points in 1D, a product with the matrix W beats two padded transforms.
MATRIX_POINTS = 256


def is_singular(system: System, grid: Grid, t: float = 0.0) -> bool:
    """Whether W is infinite at r = 0, so that the true error rate depends on the grid."""
    has_zero_range = not (system.contact.is_zero and system.dipolar.is_zero)
    return has_zero_range or Pair(system.pair, grid).is_singular(t)


class Interaction:
    """The mean field ∫ W(x, y, t) f(y) dy. Its methods are collective.

    On the grid δ is 1/dV at zero separation. With a horizon τ, everything but the `kernel` term
    is softened to W(k)/√(1 + (τk²/m)²).
    """

    def __init__(self, system: System, mesh: Mesh, horizon: float = 0.0) -> None:
        self._system, self._mesh, self._horizon = system, mesh, horizon
        grid = mesh.grid
        terms = {name: getattr(system, name) for name in ("contact", "pair", "dipolar", "kernel")}
        self._terms = {name for name, formula in terms.items() if not formula.is_zero}
        self._moving = {name for name in self._terms if "t" in terms[name].variables}
        self.is_zero = not self._terms
        self.depends_on_time = bool(self._moving)
        self._pair = Pair(system.pair, grid)
        self.needs_horizon = is_singular(system, grid)

        # Unsoftened contact is a plain product. The other terms make up one convolution.
        self._convolved = self._terms if horizon else self._terms - {"contact"}
        self._by_matrix = "kernel" in self._terms or (
            grid.dimensions == 1 and grid.size <= MATRIX_POINTS and not mesh.is_cut
        )
        self._layout = Layout(alone(), (1,)) if self._by_matrix else mesh.layout
        # A step's stages come back to the same few times, and a ramp ends in constant values.
        remembered = 16 if self._by_matrix and grid.size <= MATRIX_POINTS else 1
        self._recent_parts: Recent[tuple[float, float, Convolution | None]] = Recent(remembered)
        self._convolutions: Recent[Convolution] = Recent(remembered)
        self._separations: Recent[Separations] = Recent(1)
        self._kept_dipolar_spectrum: np.ndarray | None = None
        self._softened: Interaction | None = None

    def convolve(self, fields: np.ndarray, t: float) -> np.ndarray:
        """∫ W(x, y) f(y) dy for each field."""
        contact, scale, convolution = self._parts_at(t)
        if convolution is None:
            return contact * fields
        with timed("transforms"):
            result = convolution.apply(fields)
        return _combine(scale, result, contact, fields)

    def convolve_squared(self, fields: np.ndarray, t: float) -> np.ndarray:
        """∫ W(x, y)² f(y) dy for each field."""
        contact, scale, convolution = self._parts_at(t)
        local: float | np.ndarray = contact**2 / self._mesh.dv
        if convolution is None:
            return local * fields
        with timed("transforms"):
            result = convolution.squared.apply(fields)
            if contact:
                local = local + 2 * contact * scale * convolution.diagonal()
        return _combine(scale**2, result, local, fields)

    def softened(self, horizon: float) -> "Interaction":
        """W_τ, which judges collisions by what survives of them after the time τ."""
        if horizon == self._horizon or self._terms <= {"kernel"}:
            return self
        if self._softened is None or self._softened._horizon != horizon:
            self._softened = Interaction(self._system, self._mesh, horizon)
        return self._softened

    def check_strengths(self, t: float) -> None:
        """Raises BadValueError unless g(t) and c(t) are finite and real, and the cutoff fits."""
        self._strength("contact", t)
        if self._strength("dipolar", t):
            dipolar_lengths(self._system, self._mesh.grid)

    def check_shape(self, t: float) -> None:
        """Raises BadValueError unless `pair` and `kernel` are finite, real and symmetric."""
        if "pair" in self._terms:
            self._pair.check(self._mesh.layout, t)
        if "kernel" in self._terms:
            rows, swapped = self._kernel_rows(t), self._kernel_rows(t, ("x2", "x1"))
            block, cure = self._kernel_block(("x1", "x2")), "Bosons need W(x1, x2) = W(x2, x1)."
            require_symmetry(rows, swapped, block, self._mesh.comm, "system.kernel", cure)

    def _strength(self, name: str, t: float) -> float:
        if name not in self._terms:
            return 0.0
        return strength(getattr(self._system, name), f"system.{name}", t)

    def _parts_at(self, t: float) -> tuple[float, float, Convolution | None]:
        return self._recent_parts.get(self._parts, t if self._moving else 0.0)

    def _parts(self, t: float) -> tuple[float, float, Convolution | None]:
        """W(t) as g δ + scale × a convolution."""
        contact, dipolar = self._strength("contact", t), self._strength("dipolar", t)
        local, softened = (0.0, contact) if self._horizon else (contact, 0.0)
        if not self._convolved:
            return local, 1.0, None
        if self._convolved == {"dipolar"}:
            return local, dipolar, self._convolutions.get(self._convolution, 0.0, 1.0, 0.0)
        if self._convolved == {"contact"}:
            return local, softened, self._convolutions.get(self._convolution, 1.0, 0.0, 0.0)
        time = t if self._moving & {"pair", "kernel"} else 0.0
        return local, 1.0, self._convolutions.get(self._convolution, softened, dipolar, time)

    def _convolution(self, contact: float, dipolar: float, t: float) -> Convolution:
        mesh, grid = self._mesh, self._mesh.grid
        if self._by_matrix:
            return MatrixConvolution(mesh, self._matrix_rows(contact, t))
        lengths = self._full_lengths
        if self._convolved == {"pair"} and not self._horizon and not self._pair.is_singular(t):
            survey = self._pair.survey(self._layout, t)
            if survey.factors is not None and max(grid.points) <= SHORT_AXIS:
                return ProductConvolution(mesh, survey.factors)
            lengths = padded_lengths(grid, survey.reach)
        separations = self._separations.get(self._lattice, lengths)
        return SpectralConvolution(separations, self._spectrum(separations, contact, dipolar, t))

    def _lattice(self, lengths: tuple[int, ...]) -> Separations:
        return Separations(self._mesh.grid, self._layout, lengths)

    @cached_property
    def _full_lengths(self) -> tuple[int, ...]:
        if "dipolar" in self._terms:
            return dipolar_lengths(self._system, self._mesh.grid)
        if self._pair.is_singular(0):
            return lengths_with_room(self._mesh.grid)
        return padded_lengths(self._mesh.grid)

    def _spectrum(
        self, separations: Separations, contact: float, dipolar: float, t: float
    ) -> np.ndarray:
        spectrum = np.full(separations.transform.mode_shape, contact)
        if "pair" in self._terms:
            spectrum += separations.spectrum(self._pair.kernel(separations, t))
        if dipolar:
            spectrum += dipolar * self._dipolar_spectrum(separations)
        if self._horizon:
            squares = separations.transform.squared_wave_number(self._mesh.grid.spacings)
            squares *= self._horizon / self._system.mass
            spectrum /= np.sqrt(1 + squares**2)
        return spectrum

    def _dipolar_spectrum(self, separations: Separations) -> np.ndarray:
        spectrum = self._kept_dipolar_spectrum
        if spectrum is None:
            spectrum = separations.spectrum(dipolar_kernel(self._system, separations))
        if self._moving:  # It will be needed again, with other strengths beside it.
            self._kept_dipolar_spectrum = spectrum
        return spectrum

    def _matrix_rows(self, contact: float, t: float) -> np.ndarray:
        if self._convolved == {"kernel"}:
            return self._kernel_rows(t)
        separations = self._separations.get(self._lattice, self._full_lengths)
        if self._horizon:
            kernel = separations.kernel(self._spectrum(separations, contact, 0.0, t))
        else:
            kernel = self._pair.kernel(separations, t)
        rows = circulant(
            _without_subnormals(kernel), self._mesh.grid.size, *self._mesh.local_slices
        )
        return rows + self._kernel_rows(t) if "kernel" in self._terms else rows

    def _kernel_block(self, names: tuple[str, str]) -> Block:
        (axis,) = self._mesh.grid.axes
        return Block([axis[self._mesh.local_slices], axis], names)

    def _kernel_rows(self, t: float, names: tuple[str, str] = ("x1", "x2")) -> np.ndarray:
        block = self._kernel_block(names)
        values = block.evaluate(self._system.kernel, t)
        cure = 'Give it a finite core, as in "1/sqrt((x1 - x2)**2 + 0.1**2)".'
        rows = real_values(values, block, self._mesh.comm, "system.kernel", t, cure)
        return _without_subnormals(rows)


def _without_subnormals(values: np.ndarray) -> np.ndarray:
    """Drops a tail so far below rounding error that its products would underflow, which is slow."""
    values[np.abs(values) < 1e-60] = 0.0
    return values


def _combine(
    scale: float, result: np.ndarray, local: float | np.ndarray, fields: np.ndarray
) -> np.ndarray:
    """scale × result + local × fields, in place."""
    if scale != 1.0:
        result *= scale
    if isinstance(local, np.ndarray) or local:
        result += local * fields
    return result
