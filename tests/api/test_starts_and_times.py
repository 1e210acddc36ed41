"""Imprints, other grids, output times, a ramped rotation, callables and pickles."""

import pickle
import shutil
from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import erfc

import pmcl
from pmcl.files.input import job_from_text
from support.inputs import SMALL
from support.warning import root_warns

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("error::pmcl.PmclWarning")]

GRID = pmcl.Grid(points=64, extent=(-8, 8))
FREE = pmcl.System(particles=5)
TRAPPED = FREE.replace(trap="x**2/2")


@pytest.fixture(scope="module")
def correlated():
    return pmcl.relax(pmcl.System(particles=4, trap="x**2/2", contact=1), GRID, orbitals=3)


@pytest.fixture
def job_file(comm, shared_tmp_path):
    def write(sections):
        if comm.is_root:
            head = '[system]\nparticles = 5\ntrap = "x**2/2"\n[grid]\npoints = 64\nextent = [-8, 8]'
            (shared_tmp_path / "job.toml").write_text(f"{head}\n{sections}")
        comm.barrier()
        return shared_tmp_path / "job.toml", shared_tmp_path / "run"

    return write


def test_a_callable_may_change_its_argument():
    def moving(x, t):
        x -= 0.1 * t
        return x**2 / 2

    def shifted(x):
        x -= 1
        return np.exp(-(x**2) / 2)

    start = pmcl.prepare(TRAPPED, GRID, [shifted])
    found = pmcl.evolve(FREE.replace(trap=moving), start, 1, 1, observables=["position_mean"])
    assert found.position_mean[-1] == pytest.approx(np.cos(1) + 0.1 * (1 - np.sin(1)))


def ramp(x, t):
    return (1 + t) * x**2 / 2


@pytest.mark.parametrize(
    "trap", [partial(ramp, t=3), lambda x, r=4: r * x**2 / 2, lambda x, t=3: ramp(x, t)]
)
def test_a_bound_argument_keeps_its_value(trap):
    assert pmcl.relax(FREE.replace(trap=trap), GRID).energy == pytest.approx(5)


def test_a_default_of_zero_is_a_placeholder_and_says_so():
    with pytest.warns(pmcl.PmclWarning, match="t=0"):
        assert FREE.replace(trap=lambda x, t=0: ramp(x, t)).trap(x=2, t=1) == 4
    assert FREE.replace(trap=partial(ramp, t=0)).trap(x=2, t=1) == 2


def test_an_imprint_kicks_a_correlated_state(correlated):
    state = correlated.state
    kicked = pmcl.prepare(state.system, GRID, state=state, imprint="2*x")
    found = kicked.observe("momentum_mean", "energy")
    assert found.momentum_mean.item() == pytest.approx(2)
    assert found.energy.item() == pytest.approx(correlated.energy + 4 * 2)
    assert kicked.occupations == pytest.approx(state.occupations)


def test_both_imprints_act_once_in_a_run_that_is_resumed(job_file):
    sections = '[initial]\nimprint = "x"\n[evolve]\nuntil = 0.5\nevery = 0.5\nimprint = "x/2"'
    path, folder = job_file(sections + '\n[output]\nobservables = ["position_mean"]')
    pmcl.run_file(path, folder)
    found = pmcl.resume(folder, {"evolve.until": 1})
    assert found.position_mean[:, 0] == pytest.approx(1.5 * np.sin([0, 0.5, 1]))


def test_the_imprint_of_evolve_acts_after_relaxing(job_file):
    found = pmcl.run_file(*job_file('[relax]\n[evolve]\ntimes = [0.1]\nimprint = "x"'))
    assert found.relax.energy.item() == pytest.approx(2.5)
    assert found.energy == pytest.approx([5, 5])


@pytest.mark.parametrize(("imprint", "cause"), [("1j*x", "real"), ("1/x", "finite"), ("y", "1D")])
def test_a_bad_imprint_is_refused(imprint, cause):
    with pytest.raises(pmcl.InputError, match=f"evolve.imprint.*{cause}"):
        pmcl.evolve(TRAPPED, pmcl.prepare(TRAPPED, GRID), 1, imprint=imprint)


@pytest.mark.parametrize("old", ["open", "walls"])
@pytest.mark.parametrize(
    "new",
    [
        {"points": [90, 45], "extent": [[-15, 14], [-7, 8]]},
        {"points": [41, 48], "extent": [-7, 7], "boundary": "walls", "decomposition": "cut"},
    ],
)
def test_a_state_is_carried_to_another_grid(old, new):
    orbitals = ["exp(-r**2/2 + 1j*x)", "(x + 2j*y)*exp(-r**2/2)"]
    grid = pmcl.Grid(points=[48, 51], extent=[-8, 8], boundary=old, decomposition="cut")
    state = pmcl.prepare(FREE, grid, orbitals, [3, 2])
    carried = pmcl.prepare(FREE, pmcl.Grid(**new), state=state)
    direct = pmcl.prepare(FREE, pmcl.Grid(**new), orbitals, [3, 2])
    assert np.allclose(carried.orbitals(), direct.orbitals(), rtol=0, atol=1e-9)
    assert carried.carry_loss < 1e-12


def test_time_of_flight_from_a_file(shared_tmp_path):
    pmcl.prepare(TRAPPED, GRID).save(shared_tmp_path / "ground.h5")
    wide = pmcl.Grid(points=200, extent=(-30, 30))
    start = pmcl.prepare(FREE, wide, file=shared_tmp_path / "ground.h5")
    found = pmcl.evolve(FREE, start, 5, 5, expectations={"width": "x**2"})
    assert found.expectation_of_width[-1] == pytest.approx(5 * (1 + 5**2) / 2)
    assert "carried over from another grid" in found.verdict


@pytest.mark.parametrize(
    ("grid", "lost"),
    [
        (pmcl.Grid(points=400, extent=(-2, 2)), erfc(2)),
        (pmcl.Grid(points=127, extent=(-100, 100)), erfc(np.pi * 127 / 200)),
    ],
)
def test_what_a_grid_loses_is_reported(grid, lost):
    state = pmcl.prepare(FREE, pmcl.Grid(points=1024, extent=(-100, 100)), ["exp(-x**2/2)"])
    with root_warns("lost 4.*e-03"):
        assert pmcl.prepare(FREE, grid, state=state).carry_loss == pytest.approx(lost, rel=0.02)


def test_a_grid_that_misses_the_cloud_is_refused(correlated):
    with pytest.raises(pmcl.InputError, match="would lose 100%"):
        pmcl.prepare(correlated.state.system, GRID.replace(extent=(9, 20)), state=correlated.state)


@pytest.mark.parametrize(
    "keys", [{"times": [1, 0.01, 0.1]}, {"every": np.logspace(-2, 0, 3), "until": 1}]
)
def test_rows_come_at_the_chosen_times(keys):
    start = pmcl.prepare(TRAPPED, GRID, imprint="x")
    found = pmcl.evolve(TRAPPED, start, observables=["position_mean"], **keys)
    assert found.time == pytest.approx([0, 0.01, 0.1, 1])
    assert found.position_mean[:, 0] == pytest.approx(np.sin(found.time))


def test_a_resumed_run_takes_other_times(job_file):
    path, folder = job_file("[evolve]\ntimes = [0.1, 0.3]")
    pmcl.run_file(path, folder)
    assert pmcl.resume(folder, {"evolve.until": 0.4}).time.tolist() == [0, 0.1, 0.3, 0.4]
    found = pmcl.resume(folder, {"evolve.times": [0.5, 0.7], "evolve.until": 0.7})
    assert found.time.tolist() == [0, 0.1, 0.3, 0.5, 0.7]
    assert pmcl.resume(folder, {"evolve.times": [0.8]}).time[-2:].tolist() == [0.7, 0.8]
    found = pmcl.resume(folder, {"evolve.every": 0.5, "evolve.until": 1.5})
    assert found.time[-3:].tolist() == [0.8, 1, 1.5]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("times = [1]\nevery = 0.1", "`every` is given too"),
        ("times = [1, 3]", "3 is after until = 2"),
        ("every = [1, -1]", r"line 12: evolve.every\[1\]: -1 is negative"),
    ],
)
def test_bad_times_are_refused(lines, message):
    with pytest.raises(pmcl.InputError, match=message):
        job_from_text(SMALL + lines, ".")


@pytest.mark.parametrize("points", [16, 24])
def test_a_rotation_that_is_ramped_up(points):
    def hamilton(t, point):
        x, y, px, py = point
        turn = 0.3 + 0.5 * t
        return [px + turn * y, py - turn * x, -x + turn * py, -1.2 * y - turn * px]

    system = FREE.replace(trap="(x**2 + 1.2*y**2)/2", rotation="0.3 + 0.5*t")
    grid = pmcl.Grid(points=[points] * 2, extent=(-5, 5))
    start = pmcl.prepare(system, grid, ["exp(-(x - 0.5)**2/2 - y**2/2)"])
    found = pmcl.evolve(system, start, 1, 1, observables=["position_mean", "energy_parts"])
    exact = solve_ivp(hamilton, (0, 1), [0.5, 0, 0, 0], rtol=1e-10, atol=1e-12).y[:2, -1]
    assert found.position_mean[-1] == pytest.approx(exact, abs=1e-6)
    parts = found.kinetic_energy + found.trap_energy + found.rotation_energy
    assert parts == pytest.approx(found.energy)


def test_a_relaxation_takes_the_rotation_at_the_start():
    system = FREE.replace(trap="r**2/2", rotation="0.25 + t")
    found = pmcl.relax(system, pmcl.Grid(points=[24, 24], extent=(-5, 5)))
    assert found.state.system.rotation == 0.25 == FREE.replace(rotation="1/4").rotation


def test_one_rank_alone_can_pickle_a_result(correlated, comm):
    coefficients, orbitals = correlated.state.coefficients(), correlated.state.orbitals()
    if comm.rank == comm.size - 1:
        again = pickle.loads(pickle.dumps(correlated))
        assert (again.energy, again.verdict) == (correlated.energy, correlated.verdict)
        assert again.relax.identical(correlated.relax)
        assert np.array_equal(again.state.coefficients(), coefficients)
        assert np.array_equal(again.states[0].orbitals(), orbitals)
        later = pmcl.evolve(again.state.system, again.state, 0.01, 0.01)
        assert later.energy[-1] == pytest.approx(correlated.energy)


def test_a_pickled_result_outlives_its_folder(job_file, comm):
    path, folder = job_file("[relax]\n[evolve]\ntimes = [0.1]")
    pickled = pickle.dumps(pmcl.run_file(path, folder))
    comm.barrier()
    if comm.is_root:
        shutil.rmtree(folder)
    again = pickle.loads(pickled)
    assert again.evolve.density.integrate("x").values == pytest.approx([5, 5])
    assert again.state.observe("energy").energy.item() == pytest.approx(2.5)
    with pytest.raises(pmcl.InputError, match="went on from its relaxed state"):
        _ = again.states


def test_a_lambda_is_left_behind_and_missed_only_when_needed():
    found = pmcl.relax(FREE.replace(trap=lambda x: x**2 / 2), GRID)
    state = pickle.loads(pickle.dumps(found)).state
    assert pmcl.evolve(TRAPPED, state, 0.1, 0.1).energy[-1] == pytest.approx(2.5)
    with pytest.raises(pmcl.InputError, match=r"system\.trap was a lambda"):
        state.observe("energy")
