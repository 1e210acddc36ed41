import pytest

from pmcl.model.settings import Relax
from pmcl.solvers.relaxation.loop import Relaxation
from support.driving import build, relax


def test_a_checkpoint_from_before_the_vortices_were_tried_still_finds_them():
    hamiltonian = build([24, 24], 6, particles=100, trap="r**2/2", contact=0.1, rotation=0.8)
    settings = Relax(accuracy=1e-5)
    stopped = Relaxation(hamiltonian, settings)
    stopped.step()
    resumed = Relaxation(hamiltonian, settings, start=stopped.state, resumed=True, seeded=False)
    while not resumed.finished:
        resumed.step()
    assert resumed.energy == pytest.approx(relax(hamiltonian, accuracy=1e-5).energy, rel=1e-7)
    assert resumed.energy < relax(hamiltonian, start=stopped.state, accuracy=1e-5).energy - 1
