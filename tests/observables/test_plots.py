"""The figures show the numbers of the run, for each dimension and each kind of run."""

import numpy as np
import pytest
from PIL import Image

import pmcl
from pmcl.plots.save import figures, save_plots

pytestmark = pytest.mark.filterwarnings("ignore::pmcl.PmclWarning")

SYSTEM = pmcl.System(particles=3, trap="(r**2 + x**2)/2", pair="0.3*exp(-r**2)")


def evolution(points, **options):
    state = pmcl.prepare(SYSTEM, pmcl.Grid(points, (-4, 4)), occupations=[2, 1])
    return pmcl.evolve(SYSTEM, state, 0.02, 0.01, **options)


@pytest.fixture(scope="module")
def line():
    return evolution(20, observables=["g1", "g2", "single_shots"], adapt=pmcl.Adapt(0.05))


def panel(figure, label):
    return next(axes for axes in figure.axes if axes.get_ylabel() == label)


def first_map(figure):
    return figure.axes[0].collections[0].get_array()


def test_the_story_of_an_evolution(line):
    story = line.plot()
    assert first_map(story).max() == line.density.max()
    shares = panel(story, "occupations $n_k/N$")
    assert shares.get_yscale() == "log"
    assert shares.lines[1].get_ydata() == pytest.approx(line.occupations[:, 1] / 3)
    assert list(panel(story, "orbitals $M$").lines[0].get_ydata()) == list(line.orbitals)
    rate, tolerance = panel(story, "error rate").lines
    assert rate.get_ydata() == pytest.approx(line.error_rate) and tolerance.get_ydata()[0] == 0.05
    assert panel(story, "error bound").lines[0].get_ydata() == pytest.approx(line.error_bound)


def test_a_correlation_is_drawn_only_where_there_are_particles(line):
    visible = line.density[0] >= 1e-3 * line.density[0].max()
    for name, expected in (("g1", abs(line.g1[0]) ** 2), ("g2", line.g2[0])):
        drawn = first_map(line.plot(name))
        assert drawn.mask.any()
        assert drawn.compressed() == pytest.approx(expected[np.ix_(visible, visible)].T.ravel())


@pytest.mark.parametrize(
    ("points", "options"),
    [
        ((16,), {"reference_point": [1]}),
        ((10, 8), {"cut": "y"}),
        ((8, 7, 6), {"reference_point": [1, 0, 0]}),
    ],
)
def test_every_figure_in_every_dimension(points, options):
    run = evolution(points, observables=["g1", "momentum_g2", "single_shots"], **options)
    drawn = {name: draw() for name, draw in figures(None, run.evolve.isel(time=[0, 2])).items()}
    assert {"story", "g1", "momentum_g2", "single_shots"} <= drawn.keys()
    if len(points) > 1:  # A 3D density is integrated along z, so the map holds all particles too.
        cell = np.prod(run.state.grid.spacings[:2])
        assert first_map(drawn["story"]).sum() * cell == pytest.approx(3, rel=1e-3)
        assert first_map(drawn["single_shots"]).sum() == 3


def test_a_relaxation_shows_its_levels_and_says_if_it_has_not_converged():
    found = pmcl.relax(SYSTEM, pmcl.Grid(20, (-4, 4)), 2, states=2, max_iterations=2)
    figure = found.plot()
    assert "NOT CONVERGED" in figure.get_suptitle()
    heights = [bar[0, 1] for bar in panel(figure, "energy").collections[0].get_segments()]
    assert heights == pytest.approx(found.levels.energy.values)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_what_was_measured_afterwards_is_drawn_too(line):
    analysis = line.state.observe("density", "g2", "momentum_density")
    drawers = figures(None, line.evolve, analysis=analysis)
    assert {"analysis_g2", "analysis_momentum_density"} <= drawers.keys()
    visible = line.density[-1] >= 1e-3 * line.density[-1].max()
    expected = line.g2[-1][np.ix_(visible, visible)].ravel()
    assert first_map(drawers["analysis_g2"]()).compressed() == pytest.approx(expected)


def test_files(line, tmp_path):
    series = line.evolve.drop_vars(["g1", "g2", "single_shots"])
    story, film = save_plots(None, series, tmp_path / "new", file_format="pdf", animate=True)
    assert story.name == "story.pdf" and story.read_bytes().startswith(b"%PDF")
    with Image.open(film) as frames:
        assert frames.n_frames == 3
    with pytest.raises(pmcl.InputError, match="Cannot write"):
        save_plots(None, series, story / "below a file")


def test_a_run_that_has_hardly_begun(line):
    with pytest.raises(pmcl.InputError, match="nothing to plot yet"):
        figures(None, line.evolve.isel(time=[]))
    for series in (line.evolve.isel(time=[0]), line.evolve.drop_vars("density")):
        bound = panel(figures(None, series)["story"](), "error bound")
        assert len(bound.lines[0].get_xdata()) == series.sizes["time"]
