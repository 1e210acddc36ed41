"""The Python interface as a script or a notebook uses it."""

import inspect
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import pmcl
from pmcl.parallel.comm import alone
from support.runs import finish, start

GRID = pmcl.Grid(points=40, extent=(-7, 7))
SYSTEM = pmcl.System(particles=3, trap="x**2/2", pair="0.4*exp(-2*r**2)")
INPUT = """
[system]
particles = 3
trap = "x**2/2"
pair = "0.4*exp(-2*r**2)"
[grid]
points = 40
extent = [-7, 7]
[relax]
orbitals = 2
trap = "x**2"
[evolve]
until = 0.2
every = 0.1
"""


@pytest.fixture(scope="module")
def ground():
    return pmcl.relax(SYSTEM.replace(trap="x**2"), GRID, orbitals=2)


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore::pmcl.PmclWarning")
def test_the_simplest_job():
    grid = pmcl.Grid(points=128, extent=(-8, 8))
    system = pmcl.System(particles=10, trap="0.5*x**2", contact=0.5)
    ground = pmcl.relax(system, grid, orbitals=1)
    history = pmcl.evolve(
        system.replace(trap="0.25*x**2"),
        ground.state,
        until=0.004,
        every=0.002,
        adapt=pmcl.Adapt(tolerance=0.2),
    )
    assert isinstance(ground.energy, float) and ground.accurate
    assert history.time == pytest.approx([0, 0.002, 0.004])
    assert history.orbitals[-1] == history.state.orbital_count > ground.state.orbital_count == 1
    assert history.data.density.integrate("x").values == pytest.approx(10)
    assert history.data.occupations.dims == ("time", "orbital")
    assert "error bound" in history.verdict and "t = 0.004" in repr(history)


def test_formulas_callables_and_arrays_agree(ground):
    (x,) = GRID.axes
    for trap in (lambda x: x**2, x**2):
        system = SYSTEM.replace(trap=trap, pair=lambda r: 0.4 * np.exp(-2 * r**2))
        assert pmcl.relax(system, GRID, 2).energy == pytest.approx(ground.energy, rel=1e-12)
    shapes = ("exp(-x**2)", lambda x: np.exp(-(x**2)), np.exp(-(x**2)))
    first, *others = (pmcl.prepare(SYSTEM, GRID, [shape]) for shape in shapes)
    assert [first.overlap(other) for other in others] == pytest.approx([1, 1])


@pytest.mark.mpi
def test_a_states_arrays_are_whole_on_every_rank():
    grid = GRID.replace(decomposition="cut")
    state = pmcl.prepare(SYSTEM, grid, superposition=[([3, 0], 0.6), ([1, 2], 0.8j)])
    assert state.coefficients() == pytest.approx([0.6, 0, 0.8j, 0])
    lowest = np.exp(-(grid.axes[0] ** 2) / 2) / np.pi**0.25
    assert abs(state.orbitals()[0]) == pytest.approx(lowest, abs=1e-8)
    assert state.occupations == pytest.approx([1.72, 1.28])


@pytest.mark.mpi
def test_the_callback_sees_each_output_and_one_rank_can_stop_all(comm, ground):
    seen, before = [], ground.state.coefficients()

    def watch(state):
        seen.append(state)
        return state.time > 0.15 and comm.rank == comm.size - 1

    names = ["autocorrelation", "energy_parts"]
    history = pmcl.evolve(SYSTEM, ground.state, 1.0, 0.1, callback=watch, observables=names)
    assert [state.time for state in seen] == pytest.approx([0, 0.1, 0.2])
    assert history.time == pytest.approx([0, 0.1, 0.2]) and history.state.time == pytest.approx(0.2)
    assert [ground.state.overlap(state) for state in seen] == pytest.approx(history.autocorrelation)
    later = seen[1].observe("energy", "energy_parts", "density")
    assert later.energy == pytest.approx(history.energy[1])
    assert later.trap_energy == pytest.approx(history.trap_energy[1])
    assert later.density.values == pytest.approx(history.density[1])
    assert np.array_equal(ground.state.coefficients(), before)


@pytest.mark.mpi
def test_groups_of_ranks_solve_different_problems(comm):
    group = comm.split(comm.rank % 2)
    system = SYSTEM.replace(particles=2 + comm.rank % 2)

    def final_density(ranks):
        ground = pmcl.relax(system.replace(trap="x**2"), GRID, 2, comm=ranks)
        return pmcl.evolve(system, ground.state, 0.1, 0.1).density[-1]

    assert final_density(group.raw) == pytest.approx(final_density(alone().raw), abs=1e-7)


@pytest.mark.mpi
def test_a_folder_gives_what_memory_gives(comm, shared_tmp_path, ground):
    path, folder = shared_tmp_path / "input.toml", shared_tmp_path / "run"
    if comm.is_root:
        path.write_text(INPUT)
    comm.barrier()
    changes = {"output.keep_states": np.zeros(1), "output.regions": {"left": "x < 0"}}
    assert pmcl.run_file(path, folder, changes).time[-1] == pytest.approx(0.2)
    pmcl.resume(folder, {"evolve.until": 0.3})
    run = pmcl.load(folder)
    history = pmcl.evolve(SYSTEM, ground.state, 0.3, 0.1, regions={"left": "x < 0"})
    assert run.status == "finished" and run.relax.energy == pytest.approx(ground.energy)
    assert set(run.data) == set(history.data) and run.verdict == history.verdict
    assert run.density == pytest.approx(history.density, abs=1e-7)
    assert run.data.number_in_left.values == pytest.approx(history.number_in_left)
    assert run.state.time == pytest.approx(0.3)
    assert abs(run.state.overlap(history.state)) == pytest.approx(1)
    kept = pmcl.load_state(folder / "states" / "time-0.h5")
    assert abs(kept.overlap(ground.state)) == pytest.approx(1)
    fidelity = kept.observe("fidelity", compare_with=folder).fidelity
    assert fidelity == pytest.approx(abs(ground.state.overlap(history.state)) ** 2)


def test_a_missed_tolerance_warns_and_is_marked(ground):
    adapt = pmcl.Adapt(tolerance=1e-3, max_orbitals=2)
    with pytest.warns(pmcl.PmclWarning, match="tolerance"):
        history = pmcl.evolve(SYSTEM, ground.state, 0.1, 0.1, adapt=adapt)
    assert (history.status, history.accurate) == ("inaccurate", False)


def test_the_progress_bar_reaches_the_end(ground, capsys):
    pmcl.evolve(SYSTEM, ground.state, 0.3, 0.1, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: pmcl.evolve(SYSTEM, g, 1.0), r"a pmcl.State, not a Result\. Take `\.state`"),
        (lambda g: pmcl.relax(GRID, SYSTEM), "system must be a pmcl.System"),
        (lambda g: pmcl.evolve(SYSTEM, g.state, 1.0, adapt=0.1), r"pmcl.Adapt\(tolerance"),
        (lambda g: pmcl.evolve(SYSTEM, g.state, 1.0, acuracy=1e-6), "Did you mean accuracy"),
        (lambda g: pmcl.evolve(SYSTEM, g.state, 1.0, keep_states=[1]), "run_file"),
        (lambda g: pmcl.evolve(SYSTEM, g.state, -1), "until"),
        (lambda g: pmcl.evolve(SYSTEM.replace(particles=4), g.state, 1.0), "3 particles"),
        (lambda g: pmcl.relax(SYSTEM, GRID.replace(points=32), start=g.state), "another grid"),
        (lambda g: pmcl.relax(SYSTEM, GRID, "auto"), "tolerance"),
        (lambda g: pmcl.prepare(SYSTEM, GRID, occupations=[1, 1]), "sum to 2"),
        (lambda g: g.state.observe("momentum_densty"), "momentum_density"),
        (lambda g: g.state.observe("autocorrelation"), "overlap"),
        (lambda g: g.state.observe(), "Name what to observe"),
        (lambda g: g.state.overlap(pmcl.prepare(SYSTEM, GRID.replace(points=32))), "same Grid"),
        (lambda g: g.plot("g2"), "no figure 'g2'"),
        (lambda g: g.animate("film.gif"), "density over time"),
        (lambda g: pmcl.load("no-such-run"), "no-such-run"),
        (lambda g: pmcl.resume("run", {"system.trap": lambda x: x}), "cannot be stored"),
    ],
)
def test_mistakes_are_named(ground, call, message):
    with pytest.raises(pmcl.InputError, match=message):
        call(ground)


def test_a_missing_dataset_says_how_to_get_it(ground):
    assert "energy" in dir(ground) and ground.evolve is None
    assert "energy" in ground and "g2" not in ground
    with pytest.raises(AttributeError, match="observe"):
        _ = ground.g2


def test_every_public_name_is_there_and_documented():
    manual = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    for name in pmcl.__all__:
        assert inspect.getdoc(getattr(pmcl, name)) and f"`pmcl.{name}" in manual, name
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
    assert pmcl.__version__ == project["project"]["version"]


def test_importing_pmcl_loads_no_library():
    script = "import sys, pmcl; sys.exit(bool({'numpy', 'mpi4py', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


FAILING_SCRIPT = """
import pmcl
from mpi4py import MPI

def fail(state=None):
    if MPI.COMM_WORLD.rank == 1:
        raise ZeroDivisionError("only on rank 1")

system = pmcl.System(particles=3, trap="x**2/2", contact=0.5)
state = pmcl.prepare(system, pmcl.Grid(points=32, extent=(-6, 6)), 2)
{}
print("went on".upper())
"""


@pytest.mark.launches_mpi
@pytest.mark.parametrize(
    "line",
    ["fail(); pmcl.evolve(system, state, 1)", "pmcl.evolve(system, state, 1, callback=fail)"],
)
def test_an_exception_on_one_rank_ends_the_job(line):
    code, output = finish(start(ranks=2, program=("-c", FAILING_SCRIPT.format(line))))
    assert code == 1
    assert "ZeroDivisionError: only on rank 1" in output and "WENT ON" not in output
