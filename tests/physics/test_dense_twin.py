"""The dense wave function that judges everything else is itself judged by closed forms."""

import numpy as np
import pytest

from support import first_quantised as exact
from support import harmonic_model
from support.driving import build, dense


@pytest.mark.parametrize("boundary", ["open", "walls"])
def test_the_spectrum_of_the_harmonic_model(boundary):
    model = dense(build(20, 5, boundary, particles=3, trap="x**2/2", pair="0.25*r**2"))
    energies, states = model.lowest_states(3, count=5)
    expected = harmonic_model.ground_energy(3, 0.25) + harmonic_model.excitation_energies(
        3, 0.25, 5
    )
    assert energies == pytest.approx(expected, abs=1e-7)
    occupations = harmonic_model.GaussianState.ground(3, 0.25).occupations(4)
    assert exact.natural_occupations(states[0])[:4] == pytest.approx(occupations, abs=1e-9)


@pytest.mark.parametrize(
    ("drive", "at"), [("0.5", lambda t: 0.5), ("sin(3*t)", lambda t: np.sin(3 * t))]
)
def test_propagation_follows_the_gaussian(drive, at):
    setup = {"points": 28, "extent": 6, "particles": 2, "pair": "0.25*r**2"}
    _, (ground,) = dense(build(**setup, trap="x**2/2")).lowest_states(2)
    model = dense(build(**setup, trap=f"(1 + {drive})*x**2/2"))
    psi = model.propagate(ground, 0.0, 1.0)
    gaussian = harmonic_model.GaussianState.ground(2, 0.25)
    gaussian = gaussian.evolved(lambda t: 0.25, lambda t: 1 + at(t), 1.0)
    assert exact.natural_occupations(psi)[:3] == pytest.approx(gaussian.occupations(3), abs=1e-7)
    assert model.energy(psi, 1.0) == pytest.approx(gaussian.energy(0.25, 1 + at(1.0)), abs=1e-7)
