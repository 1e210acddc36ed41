import pytest

from pmcl.method.gain import Gain
from pmcl.method.new_orbitals import best_new_orbitals, descend
from pmcl.method.orbitals import nearest_orthonormal
from support.driving import build, prepare, random_state
from support.fock_twin import random_complex


def gain_of(hamiltonian, state):
    return Gain(hamiltonian.integrals(state.orbitals, 0.0), state)


def test_the_gradient_is_the_slope_of_the_gain():
    hamiltonian = build(20, 5, particles=4, trap="x**2/2", contact=0.2, pair="exp(-r**2)")
    gain = gain_of(hamiltonian, random_state(hamiltonian, 3, seed=0))
    added, change = (gain.projected(random_complex(seed, 2, 20)) for seed in (1, 2))
    _, gradient = gain.value_and_gradient(added)
    ahead, behind = (gain.value_and_gradient(added + step * change)[0] for step in (1e-6, -1e-6))
    slope = 2 * hamiltonian.mesh.inner(change, gradient).trace().real
    assert (ahead - behind) / 2e-6 == pytest.approx(slope, rel=1e-7)


def test_the_descent_climbs_from_a_poor_trial_to_the_best_orbital():
    hamiltonian = build(20, 5, particles=5, trap="x**2/2", pair="exp(-r**2)")
    state = prepare(hamiltonian)
    gain = gain_of(hamiltonian, state)
    trial = nearest_orthonormal(state.mesh, gain.projected(random_complex(0, 1, 20)))
    best = best_new_orbitals(hamiltonian, state, 0.0, 0.0, room=1)
    assert gain.value_and_gradient(trial)[0] < 0.1 * best.gain
    assert descend(gain, trial).gain == pytest.approx(best.gain, rel=1e-8)


def test_a_degenerate_set_is_added_whole_or_not_at_all():
    hamiltonian = build(16, 3, "periodic", particles=3, pair="exp(-r**2)")
    state = prepare(hamiltonian)
    assert len(best_new_orbitals(hamiltonian, state, 0.0, 0.0, room=3).orbitals) == 2
    cramped = best_new_orbitals(hamiltonian, state, 0.0, 0.0, room=1)
    assert (len(cramped.orbitals), cramped.needed) == (0, 2)
