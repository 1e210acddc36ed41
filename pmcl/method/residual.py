"""The residual (H − i∂t)Φ where one particle has left the orbitals: Σ F_spq ⊗ (N − 1 particles).

    F_spq = Q U_sp φq
    S_kij,spq = ρ_ijskpq + δ_ks ρ_ijpq − [B† (2R − RρR) B]_kij,spq,      B_r,spq = ρ_rspq

S, the overlap of the remaining particles' states, is symmetric in p and q. So F is summed over
both orders, and indexed by s and the pair. S has M⁶/4 entries, and is formed only for small M.
"""

from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from pmcl.method.hamiltonian import Integrals
from pmcl.method.orbitals import outside
from pmcl.method.regularisation import empty_occupation, inverse_occupations
from pmcl.method.state import WHOLE_S_UP_TO, State
from pmcl.spaces.bosons.densities import Densities
from pmcl.spaces.bosons.tuples import extended_tuples, tuple_numbers

# Directions in which F is weaker than this, against its strongest, add less than its square.
_FAINT = 1e-7
_SPARE_SAMPLES = 4


class OneParticleResidual(Protocol):
    """Its methods are collective."""

    def squares(self) -> tuple[float, float]:
        """ε₁², and the part of it that the second term of S gives."""

    def density(self, fields: np.ndarray) -> np.ndarray:
        """Σ S_kij,spq |F_spq><F_kij|f>, but for the projection, for f outside the orbitals."""


def one_particle_residual(
    integrals: Integrals, state: State, empty: float | None = None
) -> OneParticleResidual:
    """In the cheapest form for this state. `empty` is the δ of R. Collective."""
    densities = state.densities_for_error()
    occupations = densities.occupations
    # RρR is never formed: with a nearly empty orbital it would lose every digit.
    inverse = inverse_occupations(occupations, empty or empty_occupation(occupations.sum()))
    # The third term of S is B† following† following B: what the orbitals' own motion takes up.
    following = np.sqrt(2 * inverse - inverse**2 * occupations)[:, None] * densities.natural
    if densities.amplitudes is not None:
        return _FromFewRows(integrals, densities, following)
    followed = following @ densities.pairs[tuple_numbers(len(following), 2)].reshape(
        len(following), -1
    )
    is_small = densities.triples is not None and len(following) <= WHOLE_S_UP_TO
    if is_small or state.particles < 3:
        return _FromTriples(integrals, densities, followed)
    return _InOwnSpan(integrals, state, followed)


@lru_cache(maxsize=1)
def _triple_entries(orbitals: int) -> np.ndarray:
    """[(k, ij), (s, pq)]: where ρ_ijskpq stands in the flattened matrix over sorted triples."""
    with_third = extended_tuples(orbitals, 2)
    triples = with_third.max() + 1
    entries = with_third[None, :, :, None] * triples + with_third.T[:, None, None, :]
    return entries.reshape(with_third.size, with_third.size)


def _squared(array: np.ndarray) -> float:
    return float(np.vdot(array, array).real)


class _FromTriples:
    """Through the density matrix of three particles, if there are three."""

    def __init__(self, integrals: Integrals, densities: Densities, followed: np.ndarray) -> None:
        self._fields, self._pairs, self._followed = integrals.fields, densities.pairs, followed
        self._triples = None
        if densities.triples is not None:
            self._triples = densities.triples.take(_triple_entries(len(followed)))

    def squares(self) -> tuple[float, float]:
        terms, basis = np.zeros(3), self._fields.basis
        if self._triples is not None:
            # With S Hermitian, one real product with Re S + Im S does the work of a complex one.
            packed = self._triples.real + self._triples.imag
        for fields in self._fields.outgoing():
            stacked = fields.reshape(-1, fields.shape[-1])
            if self._triples is not None:
                weighed = (packed @ stacked.view(np.float64)).view(np.complex128)
                mixed = np.vdot(stacked, weighed)
                terms[0] += mixed.real - mixed.imag
            terms[1] += np.vdot(fields, self._pairs @ fields).real
            terms[2] += _squared(self._followed @ stacked)
        by_triples, by_pairs, followed = basis.comm.sum(terms * basis.dv).tolist()
        return by_triples + by_pairs - followed, by_pairs

    def density(self, fields: np.ndarray) -> np.ndarray:
        rows = self._fields.pair_overlaps(fields).conj()
        weights = (rows.reshape(-1, len(self._pairs)) @ self._pairs).reshape(rows.shape)
        weights -= rows @ self._followed.conj().T @ self._followed
        if self._triples is not None:
            weights += rows @ self._triples
        return self._fields.combined_by_pairs(weights)


class _InOwnSpan:
    """The M³/2 functions F span few u_α, about 2M for contact. Each is one operator on C."""

    def __init__(self, integrals: Integrals, state: State, followed: np.ndarray) -> None:
        self._state, self._basis = state, integrals.basis
        self._span = _span_of_outgoing(integrals, state.densities)
        self._factors = integrals.fields.pair_overlaps(self._span)
        self._followed = followed @ self._factors.T

    def squares(self) -> tuple[float, float]:
        space, densities = self._state.space, self._state.densities
        if densities.triples is None:
            pieces = space.outgoing.pieces(self._state.coefficients, self._factors)
            whole = space.comm.sum(float(sum(map(_squared, pieces))))
        else:
            whole = float(self._remainders.trace().real)
        by_pair = self._factors.reshape(-1, len(densities.pairs))
        by_pairs = float(np.vdot(by_pair, by_pair @ densities.pairs.T).real)
        return whole - _squared(self._followed), by_pairs

    def density(self, fields: np.ndarray) -> np.ndarray:
        overlaps = self._remainders - self._followed.conj().T @ self._followed
        return self._basis.inner(self._span, fields).T @ overlaps @ self._span

    @cached_property
    def _remainders(self) -> np.ndarray:
        """<O_α|O_β>, for the states O_α of the N − 1 particles that stay."""
        space, densities = self._state.space, self._state.densities
        total = np.zeros((len(self._span),) * 2, np.complex128)
        if densities.triples is None:
            for piece in space.outgoing.pieces(self._state.coefficients, self._factors):
                total += piece.conj().T @ piece
            return space.comm.sum(total)
        with_third = extended_tuples(space.orbitals, 2)
        for k, own in enumerate(np.split(self._factors, space.orbitals, axis=1)):
            # S for one k, as [ij, (s, pq)].
            rows = densities.triples.take(with_third[:, k], axis=1).take(with_third, axis=0)
            total += own.conj() @ (
                rows.reshape(len(rows), -1) @ self._factors.T + densities.pairs @ own.T
            )
        return total


def _span_of_outgoing(integrals: Integrals, densities: Densities) -> np.ndarray:
    """An orthonormal basis of the F, from random sums in which each counts as it does in ε."""
    basis, count = integrals.basis, len(densities.one)
    sizes = np.outer(1 + densities.one.diagonal().real, np.abs(densities.pairs.diagonal())) ** 0.5
    random, samples = np.random.default_rng(0), np.zeros((0, basis.local_size), np.complex128)
    while True:
        weights = random.standard_normal((max(len(samples) // 2, 2 * count + 8), sizes.size))
        more = integrals.fields.combined_by_pairs(weights * sizes.ravel())
        for _ in range(2):
            more = outside(basis, integrals.orbitals, more)
        samples = np.vstack((samples, more))
        span = _orthonormal_part(integrals, samples)
        if len(span) + _SPARE_SAMPLES <= len(samples):
            return _orthonormal_part(integrals, outside(basis, integrals.orbitals, span))


def _orthonormal_part(integrals: Integrals, fields: np.ndarray) -> np.ndarray:
    basis = integrals.basis
    # Every rank sums its part of O, so all need the same basis even where each has the whole grid.
    weights, vectors = basis.world.once(np.linalg.eigh, basis.inner(fields, fields))
    free = basis.size - len(integrals.orbitals)
    kept = np.flatnonzero(weights > _FAINT**2 * weights.max(initial=0.0))[::-1][:free]
    span = (vectors[:, kept] / np.sqrt(weights[kept])).T @ fields
    basis.synchronise(span)
    return span


class _FromFewRows:
    """With two or three particles, each state of the others gets its own field."""

    def __init__(self, integrals: Integrals, densities: Densities, following: np.ndarray) -> None:
        assert densities.amplitudes is not None
        basis, orbitals = integrals.basis, integrals.orbitals
        rows, count, points = (fields := integrals.fields.collided(densities.amplitudes)).shape
        self._basis = basis
        self._by_row = self._outgoing = outside(
            basis, orbitals, fields.reshape(rows * count, points)
        )
        if rows > 1:
            fields = self._by_row.reshape(rows, count, points)
            self._outgoing = (fields + fields.swapaxes(0, 1)).reshape(rows * count, points) / 2**0.5
        self._followed = following @ outside(
            basis, orbitals, integrals.interaction_force(densities)
        )

    def squares(self) -> tuple[float, float]:
        own = [_squared(self._outgoing) - _squared(self._followed), _squared(self._by_row)]
        one_particle, by_pairs = self._basis.comm.sum(np.array(own) * self._basis.dv).tolist()
        return one_particle, by_pairs

    def density(self, fields: np.ndarray) -> np.ndarray:
        whole = self._basis.inner(self._outgoing, fields).T @ self._outgoing
        return whole - self._basis.inner(self._followed, fields).T @ self._followed
