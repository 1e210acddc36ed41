"""Whole calculations, from a script's side, against what is known exactly."""

import numpy as np
import pytest

import pmcl
from support.harmonic_model import excitation_energies, ground_energy

LINE = pmcl.Grid(points=48, extent=(-7, 7))


def test_the_centre_of_mass_does_not_feel_the_interaction():
    """Var(Σx)/N = 1/(2mω) and Var(Σp)/N = mω/2, which the density's own width is far from."""
    system = pmcl.System(particles=4, mass=2, trap="0.5*2*0.75**2*x**2", pair="0.15*r**2")
    names = ["position_variance", "momentum_variance"]
    ground = pmcl.relax(system, LINE, orbitals=5, observables=names)
    assert ground.position_variance == pytest.approx([1 / 3], rel=1e-5)
    assert ground.momentum_variance == pytest.approx([0.75], rel=1e-5)
    mean_field = pmcl.relax(system, LINE, orbitals=1, observables=names)
    assert mean_field.position_variance < 0.9 / 3


@pytest.mark.parametrize("particles", [2, 10, 1000])
def test_a_condensate_is_coherent(particles):
    system = pmcl.System(particles=particles, trap="x**2/2", contact=1 / particles)
    names = ["g1", "g2", "momentum_g2", "fragmentation", "entropies"]
    ground = pmcl.relax(system, LINE, observables=names, regions={"right": "x > 0.1"})
    assert ground.g2 == pytest.approx(np.full((48, 48), 1 - 1 / particles), rel=1e-12)
    assert ground.momentum_g2[14:34, 14:34] == pytest.approx(1 - 1 / particles, rel=1e-12)
    assert abs(ground.g1) == pytest.approx(1, rel=1e-12)
    assert (ground.fragmentation, ground.occupation_entropy) == pytest.approx((0, 0), abs=1e-12)
    share = ground.number_in_right / particles
    assert ground.number_variance_in_right == pytest.approx(particles * share * (1 - share))


def test_the_harmonic_models_excitation_energies():
    system = pmcl.System(particles=3, trap="x**2/2", pair="0.05*r**2")
    energies = pmcl.relax(system, LINE, orbitals=6, states=4).levels.energy.values
    assert energies[0] == pytest.approx(ground_energy(3, 0.05), abs=1e-9)
    assert energies - energies[0] == pytest.approx(excitation_energies(3, 0.05, 4), abs=1e-5)


def test_a_displaced_cloud_swings_and_comes_back():
    """A coherent state of the oscillator: <Ψ(0)|Ψ(t)> = exp(N [a²/2 (e^(−it) − 1) − it/2])."""
    system = pmcl.System(particles=5, trap="x**2/2")
    start = pmcl.prepare(system, LINE, orbitals=["exp(-(x - 0.5)**2/2)"])
    names = ["autocorrelation", "position_mean", "momentum_mean"]
    history = pmcl.evolve(system, start, until=2 * np.pi, every=np.pi / 4, observables=names)
    t = history.time
    expected = np.exp(5 * (0.125 * (np.exp(-1j * t) - 1) - 0.5j * t))
    assert history.autocorrelation == pytest.approx(expected, abs=1e-7)
    assert history.position_mean[:, 0] == pytest.approx(0.5 * np.cos(t), abs=1e-7)
    assert history.momentum_mean[:, 0] == pytest.approx(-0.5 * np.sin(t), abs=1e-7)


def test_a_moving_packet_between_walls():
    grid = pmcl.Grid(points=63, extent=(-7, 9), boundary="walls")
    packet = "exp(-(x - 1)**2/2 + 1.5j*x)"
    state = pmcl.prepare(pmcl.System(particles=3), grid, [packet])
    found = state.observe("momentum_mean", "momentum_variance", "momentum_density")
    assert found.momentum_mean.item() == pytest.approx(1.5)
    assert found.momentum_variance.item() == pytest.approx(0.5)
    expected = 3 * np.exp(-((found.kx.values - 1.5) ** 2)) / np.sqrt(np.pi)
    assert found.momentum_density.values == pytest.approx(expected, abs=1e-10)


@pytest.mark.mpi
def test_vortices_on_a_cut_3d_grid():
    """Two particles at rest and three with one quantum each: L_z = 3, sharply."""
    grid = pmcl.Grid(points=(25, 24, 23), extent=(-6, 6), decomposition="cut")
    orbitals = ["exp(-r**2/2)", "(x + 1j*y)*exp(-r**2/2)"]
    state = pmcl.prepare(pmcl.System(particles=5), grid, orbitals, occupations=[2, 3])
    found = state.observe(
        "angular_momentum", "angular_momentum_variance", "momentum_density", "g2", cut="z"
    )
    assert found.angular_momentum == pytest.approx(3, abs=1e-8)
    assert found.angular_momentum_variance == pytest.approx(0, abs=1e-8)
    across = found.kx**2 + found.ky**2
    expected = (2 + 3 * across) * np.exp(-across - found.kz**2) / np.pi**1.5
    assert found.momentum_density.values == pytest.approx(expected.values, abs=1e-7)
    # The line passes half a cell from the core, where the vortex has the weight u.
    u = np.min(abs(grid.axes[0])) ** 2
    pairs = (2 + 6 * u**2 + 24 * u) / (2 + 3 * u) ** 2
    assert found.g2.values[6:18, 6:18] == pytest.approx(pairs, rel=1e-7)
