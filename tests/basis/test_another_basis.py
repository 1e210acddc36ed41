"""The equations and the solvers run in a basis that is no Mesh: a Bose-Hubbard chain."""

import numpy as np
import pytest

from pmcl.basis.interface import Basis, StiffPart
from pmcl.method import hamiltonian as module
from pmcl.model.grid import Grid
from pmcl.parallel.comm import alone
from pmcl.settings import Adapt
from pmcl.system import System
from support.driving import evolve, prepare, relax

SITES, U = 5, 0.7
H = np.diag(0.3 * np.arange(SITES)) - np.eye(SITES, k=1) - np.eye(SITES, k=-1)
LEVELS, MODES = np.linalg.eigh(H)
ONE = np.eye(SITES)
PAIR = np.kron(H, ONE) + np.kron(ONE, H) + U * np.diag(ONE.ravel())


class Chain(Basis):
    grid = Grid(SITES, (0, SITES))
    world = comm = alone()
    size = local_size = share = SITES
    is_cut, dv = False, 1.0

    def evaluate(self, source, t=0.0):
        return source(x=np.arange(SITES), t=t)

    def noise(self, count, seed):
        return np.random.default_rng(seed).normal(size=(count, SITES))


class Hopping(StiffPart):
    is_real, depends_on_time, lowest_kinetic, highest_kinetic = True, False, 0.5, 4.0
    energies = LEVELS

    def apply(self, fields, t):
        return fields @ H

    def kinetic(self, fields):
        return fields @ (H - LEVELS[0] * ONE)

    def solve_kinetic(self, fields, shift):
        return fields @ np.linalg.inv(H + (shift - LEVELS[0]) * ONE)

    def lowest_states(self, count, t=0.0, extra_potential=None, tolerance=0.0):
        return LEVELS[:count], MODES.T[:count].copy()

    def stiff_part(self, t):
        return self

    stiff_part_with_walls = stiff_part

    def rest(self, fields, t):
        return None

    def to_modes(self, fields):
        return fields @ MODES

    def from_modes(self, modes):
        return modes @ MODES.T


class OnSite:
    is_zero = depends_on_time = needs_horizon = False

    def convolve(self, fields, t):
        return U * fields

    def convolve_squared(self, fields, t):
        return U**2 * fields

    def softened(self, horizon):
        return self


@pytest.fixture
def chain(monkeypatch):
    monkeypatch.setattr(module, "operators", lambda system, basis: (Hopping(), OnSite()))
    return module.Hamiltonian(System(particles=2), Chain())


def test_the_ground_state_is_exact_in_as_many_orbitals_as_sites(chain):
    assert relax(chain, orbitals=SITES).energy == pytest.approx(np.linalg.eigvalsh(PAIR)[0])


def test_an_adaptive_evolution_stays_within_its_bound(chain):
    start = prepare(chain, orbitals=["exp(-(x - 1)**2)"])
    evolution = evolve(chain, start, 1.0, Adapt(0.05))
    levels, states = np.linalg.eigh(PAIR)
    pair = np.kron(*[start.orbitals[0]] * 2)
    exact = (states @ (np.exp(-1j * levels) * (pair @ states))).reshape(SITES, SITES)
    miss = np.abs(evolution.state.density() / 2 - np.sum(np.abs(exact) ** 2, axis=1)).sum()
    assert evolution.state.orbital_count > 1
    assert miss < 2 * evolution.progress.error_bound < 0.11
