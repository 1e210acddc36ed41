import pytest

from pmcl.settings import Relax
from pmcl.solvers.relaxation.loop import Relaxation
from support.driving import build, relax


def test_a_checkpoint_from_before_the_vortices_were_tried_still_finds_them():
    hamiltonian = build([24, 24], 6, particles=100, trap="r**2/2", contact=0.1, rotation=0.8)
    settings = Relax(accuracy=1e-5)
    stopped = Relaxation(hamiltonian, settings)
    stopped.step()
    resumed = Relaxation(
        hamiltonian, settings, start=stopped.state, resumed_in=stopped.stage, seeded=False
    )
    while not resumed.finished:
        resumed.step()
    assert resumed.energy == pytest.approx(relax(hamiltonian, accuracy=1e-5).energy, rel=1e-7)
    assert resumed.energy < relax(hamiltonian, start=stopped.state, accuracy=1e-5).energy - 1


@pytest.mark.parametrize("stage", ["vortices", "all orbitals"])
def test_a_checkpoint_goes_on_from_its_stage_and_does_not_keep_a_metastable_vortex(stage):
    hamiltonian = build([32, 32], 7, particles=100, trap="r**2/2", contact=1, rotation=0.36)
    settings = Relax(accuracy=1e-5)
    whole = Relaxation(hamiltonian, settings)
    while whole.stage != stage:
        whole.step()
    resumed = Relaxation(
        hamiltonian, settings, start=whole.state.copy(), resumed_in=stage, seeded=False
    )
    assert (resumed.stage == "all orbitals") == (stage == "all orbitals")
    for each in whole, resumed:
        while not each.finished:
            each.step()
    assert resumed.energy == pytest.approx(whole.energy, rel=1e-7)
