"""What cannot be measured or stored is refused before the run, with the alternative."""

import pytest

from pmcl.errors import InputError
from pmcl.model.grid import Grid
from pmcl.observables.observer import Observer
from pmcl.observables.output import Output
from pmcl.observables.request import check_request, needs_initial_state
from support.driving import build, random_state


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ((64, 64, 64), {"observables": "g2"}, r'g2 on the whole 3D grid.*cut = "x".*\[0, 0, 0\]'),
        ((32, 32), {"observables": "momentum_g1"}, "output.reference_momentum"),
        ((10**5,), {"observables": "g1"}, r"100000 points.*reference_point = \[0\]"),
        ((64,), {"observables": "g2", "cut": "y"}, 'output.cut: a 1D grid has no y axis. Use "x"'),
        ((8, 8), {"observables": "g2", "reference_point": [0]}, "one number per axis"),
        ((8, 8), {"observables": "g2", "reference_point": [0, 9]}, "y = 9 is off the grid"),
        ((8,), {"reference_momentum": [4]}, "kx = 4 is off the grid"),
        ((64,), {"observables": "angular_momentum"}, "2D or 3D.*momentum_mean"),
        ((256,) * 3, {"observables": "single_shots", "shots": 100}, "at most 16 fit"),
        ((64,), {"expectations": {"mixed": "x*kx"}}, "output.expectations.mixed.*commute"),
        ((64,), {"observables": "g3"}, "g3"),
    ],
)
def test_refusals(points, options, message):
    with pytest.raises(InputError, match=message):
        check_request(Output(**options), Grid(points=points, extent=(-4, 4)), 10)


@pytest.mark.parametrize("option", [{"cut": "z"}, {"reference_point": [0, 0, 0]}])
def test_each_alternative_is_accepted(option):
    output = Output(observables=["g2", "momentum_g1"], **option)
    assert check_request(output, Grid(points=(64, 64, 64), extent=(-4, 4)), 10) is None


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regions": {"left": "x"}}, "output.regions.left must be a condition"),
        ({"expectations": {"pole": "1/(x - 3)"}}, "output.expectations.pole is not finite"),
    ],
)
def test_a_formula_that_fails_on_one_rank_is_refused_on_all(options, message):
    with pytest.raises(InputError, match=message):
        Observer(build(8, 4, decomposition="cut", particles=2), Output(**options))


def test_the_state_for_the_fidelity_needs_the_same_particles():
    other = random_state(build(8, 4, particles=3), 2, seed=0)
    with pytest.raises(InputError, match="compare_with: that state has 3 particles"):
        Observer(build(8, 4, particles=2), Output(observables="fidelity"), other=other)


def test_the_initial_state_is_kept_only_when_it_is_compared_with():
    assert needs_initial_state(Output(observables="fidelity"))
    assert needs_initial_state(Output(observables="autocorrelation", compare_with="other"))
    assert not needs_initial_state(Output(observables="fidelity", compare_with="other"))
