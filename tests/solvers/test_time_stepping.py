import numpy as np
import pytest
from scipy.integrate import DOP853, RK45

from pmcl.errors import RunError
from pmcl.model.settings import Adapt
from pmcl.solvers.bound import extend_bound
from pmcl.solvers.progress import Progress
from pmcl.solvers.tableaus import ORDER_5, ORDER_8
from support.driving import build, changed, evolve, mean_square_position, prepare, relax
from support.first_quantised import distance, wave_function


@pytest.mark.parametrize(("tableau", "reference"), [(ORDER_5, RK45), (ORDER_8, DOP853)])
def test_a_step_in_shared_slots_is_scipys_step(tableau, reference):
    def rate(t, y):
        return np.array([np.sin(3 * t) * y[1], -(y[0] ** 3)])

    start, length = np.array([1.0, 0.5]), 0.4
    rows = np.zeros((tableau.rows, 2))
    for node, slot, inputs in zip(tableau.nodes, tableau.slots, tableau.inputs, strict=True):
        rows[slot] = rate(node * length, start + length * inputs @ rows[: len(inputs)])
    change, *errors = tableau.outputs @ rows

    solver = reference(rate, 0, start, 1, first_step=length, rtol=1, atol=1)
    solver.step()
    estimates = [solver.E5, solver.E3] if reference is DOP853 else [-solver.E]
    assert np.allclose(start + length * change, solver.y, rtol=0, atol=1e-14)
    assert np.allclose(errors, np.array(estimates) @ solver.K, rtol=0, atol=1e-14)


@pytest.mark.parametrize("integrator", ["order-5", "order-8"])
@pytest.mark.parametrize("accuracy", [1e-4, 1e-7])
def test_the_error_per_unit_time_stays_under_the_accuracy(integrator, accuracy):
    hamiltonian = build(24, 5, particles=3, trap="x**2/2 + x*sin(2*t)", contact="1 + t")
    start = relax(hamiltonian, orbitals=2).state
    converged = evolve(hamiltonian, start, 0.5, accuracy=1e-11).state
    reached = evolve(hamiltonian, start, 0.5, accuracy=accuracy, integrator=integrator).state
    assert distance(wave_function(reached), wave_function(converged)) < 0.5 * accuracy


@pytest.mark.mpi
def test_pruning_deepens_as_needed_and_changes_nothing():
    hamiltonian = build(24, 5, particles=90, trap="x**2/2", contact=0.005)
    start = relax(hamiltonian, orbitals=3).state
    stronger = changed(hamiltonian, contact=0.03)
    pruned, whole = (evolve(stronger, start, 0.2, prune=prune).state for prune in (True, False))
    assert start.space.depth < pruned.space.depth < whole.space.depth == 90
    assert np.allclose(pruned.densities.occupations, whole.densities.occupations, rtol=0, atol=1e-9)
    assert np.allclose(pruned.density(), whole.density(), rtol=0, atol=1e-8)


def test_the_step_count_does_not_follow_the_particle_number():
    def run(particles):
        hamiltonian = build(32, 6, particles=particles, trap="x**2/2", contact=2 / particles)
        start = relax(hamiltonian, orbitals=2).state
        return evolve(changed(hamiltonian, trap="x**2/4"), start, 0.5)

    few, many = run(100), run(10_000)
    assert many.progress.steps < 2 * few.progress.steps
    assert mean_square_position(many.state) == pytest.approx(mean_square_position(few.state), 0.01)


def test_nearly_empty_orbitals_do_not_stall_the_step():
    hamiltonian = build(24, 5, particles=3, trap="x**2/2 + x**3/20", pair="exp(-r**2)")
    start = prepare(hamiltonian, orbitals=["exp(-(x-1)**2 + 1j*x)"], occupations=[3, 0, 0, 0])
    assert evolve(hamiltonian, start, 0.05).progress.steps < 300
    assert evolve(hamiltonian, start, 0.05, Adapt(0.1, max_orbitals=5)).progress.steps < 300


def test_a_diverging_interaction_ends_with_its_time():
    hamiltonian = build(8, 3, particles=2, trap="x**2/2", contact="1e-3/abs(t - 0.30001)**0.99")
    with pytest.raises(RunError, match=r"t = 0\.30001"):
        evolve(hamiltonian, prepare(hamiltonian), 1.0)


@pytest.mark.parametrize(("rate", "integral"), [(np.sin, 1 - np.cos(2)), (np.exp, np.exp(2) - 1)])
def test_the_quadrature_of_the_bound_errs_upwards(rate, integral):
    progress = Progress()
    for end in np.append(np.geomspace(1e-4, 0.1, 8), np.linspace(0.2, 2, 19)):
        extend_bound(progress, end - progress.time, rate(progress.time), rate(end))
        progress.time = end
    assert integral * (1 - 1e-4) < progress.error_bound < integral * 1.002
