"""Operators on the coefficients of bosons. PETSc carries each product."""

from collections.abc import Callable

import numpy as np

from pmcl.basis.stacks import as_complex
from pmcl.method.configurations import ConfigurationSpace
from pmcl.method.densities import Densities
from pmcl.parallel.petsc import MatrixCarrier
from pmcl.spaces.bosons.densities import SymmetricDensities, densities_from
from pmcl.spaces.bosons.few_rows import PairAmplitudes
from pmcl.spaces.bosons.passes.capped_sweep import CappedSweep
from pmcl.spaces.bosons.passes.sweep import Sweep


class _Carried:
    offset = 0j

    def __init__(self, space: ConfigurationSpace, carrier: MatrixCarrier) -> None:
        self._space, self._carrier = space, carrier

    def multiply(self, vector: np.ndarray, result: np.ndarray) -> None:
        """What the PETSc Mat calls."""
        raise NotImplementedError

    def __call__(self, vector: np.ndarray, result: np.ndarray | None = None) -> np.ndarray:
        if result is None:
            result = np.empty(self._space.local_size, dtype=np.complex128)
        self._carrier.apply(self.multiply, as_complex(vector), result)
        return result


class TupleAction(_Carried):
    """C → P Σ matrix_tu A_t† A_u C, over the sorted tuples of one or two orbitals."""

    def __init__(
        self,
        space: ConfigurationSpace,
        carrier: MatrixCarrier,
        sweep: Sweep | CappedSweep,
        matrix: np.ndarray,
        order: int,
    ) -> None:
        super().__init__(space, carrier)
        self._sweep, self._matrix, self._order = sweep, as_complex(matrix), order

    def multiply(self, vector: np.ndarray, result: np.ndarray) -> None:
        self._sweep.run(vector, self._matrix, result)

    def with_densities(self, vector: np.ndarray, result: np.ndarray) -> Densities:
        grams = []

        def multiply(source: np.ndarray, target: np.ndarray) -> None:
            grams.append(self._sweep.run(source, self._matrix, target, with_gram=True))

        self._carrier.apply(multiply, vector, result)
        return densities_from(grams[0], self._space.particles, self._space.orbitals, self._order)

    def mean(self, densities: Densities) -> complex:
        assert isinstance(densities, SymmetricDensities)
        measured = densities.pairs if self._order == 2 else densities.one
        return complex(np.dot(self._matrix.ravel(), measured.ravel()))


class FewRowsAction(_Carried):
    """C → Σ Y[K, p, q] a†p a†q |K>, where `transform` makes Y of the X of `few_rows`."""

    def __init__(
        self,
        space: ConfigurationSpace,
        carrier: MatrixCarrier,
        pairs: PairAmplitudes,
        transform: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        super().__init__(space, carrier)
        self._pairs, self._transform = pairs, transform

    def multiply(self, vector: np.ndarray, result: np.ndarray) -> None:
        space = self._space
        self._amplitudes = self._pairs.of(space.whole(vector))
        created = self._pairs.created(self._transform(self._amplitudes))
        result[:] = created[space.start : space.stop]

    def with_densities(self, vector: np.ndarray, result: np.ndarray) -> Densities:
        self(vector, result)
        return Densities.of_amplitudes(self._amplitudes, self._space.particles)

    def mean(self, densities: Densities) -> complex:
        assert densities.amplitudes is not None
        return complex(np.vdot(densities.amplitudes, self._transform(densities.amplitudes)))
