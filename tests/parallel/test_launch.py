"""Under a launcher, a missing or mismatched library is refused; one process goes on without it."""

import os
import subprocess
import sys

import pytest

from pmcl.parallel.launch import Launch, environment_for_open_mpi, this_launch

TWO_PROCESSES = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}
REPORT = """
from pmcl.errors import InstallationError
from pmcl.parallel import backend
try:
    print("petsc:", backend.load_petsc() is not None, backend.faults, flush=True)
except InstallationError as error:
    print("refused:", error, flush=True)
"""


def output_of(code, launcher=(), **variables):
    command = [*launcher, sys.executable, "-c", code]
    done = subprocess.run(
        command, env=os.environ | variables, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def hiding(package):
    return f"import sys; sys.modules[{package!r}] = None\n"


def shadowing(folder, package, module, source):
    (folder / package).mkdir()
    (folder / package / "__init__.py").touch()
    (folder / package / f"{module}.py").write_text(source)
    return f"import sys; sys.path.insert(0, {str(folder)!r})\n"


@pytest.mark.parametrize(
    ("environment", "size", "rank"),
    [
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "3"}, 4, 3),
        ({"PMI_SIZE": "8", "PMI_RANK": "1"}, 8, 1),
        (TWO_PROCESSES, 2, 0),
        (TWO_PROCESSES | {"SLURM_PTY_PORT": "40001", "SLURM_STEP_ID": "1"}, 2, 0),
        (TWO_PROCESSES | {"SLURM_PTY_PORT": "40001", "SLURM_TASK_PID": str(os.getpid())}, 2, 0),
        # mpirun inside sbatch: the step counts mpirun's helpers, one for each node.
        (TWO_PROCESSES | {"OMPI_COMM_WORLD_SIZE": "64", "OMPI_COMM_WORLD_RANK": "40"}, 64, 40),
    ],
)
def test_each_launcher_is_read(environment, size, rank):
    assert this_launch(environment)[1:] == (size, rank)


@pytest.mark.parametrize(
    "environment",
    [
        {"SLURM_NTASKS": "16", "SLURM_PROCID": "0"},  # A batch script's own shell.
        TWO_PROCESSES | {"SLURM_PTY_PORT": "40001"},  # An interactive shell.
        {"PMI_SIZE": "", "PMI_RANK": "many"},
    ],
)
def test_an_allocation_is_not_a_launch(environment):
    assert this_launch(environment) == Launch()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("has_terminal", [True, False])
def test_an_srun_typed_in_an_interactive_shell_is_a_launch(has_terminal):
    ours, theirs = os.openpty()
    # The first terminal that a session's leader opens becomes its own.
    code = f"open({os.ttyname(theirs)!r})\n" * has_terminal + "print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], start_new_session=True, **pipes) as task:
        task.stdout.readline()
        step = TWO_PROCESSES | {"SLURM_PTY_PORT": "40001", "SLURM_TASK_PID": str(task.pid)}
        sizes = [this_launch(step | {"SLURM_PROCID": rank}).size for rank in "01"]
        task.communicate(b"\n")
    os.close(ours)
    os.close(theirs)
    assert sizes == [1 if has_terminal else 2, 2]


def test_open_mpi_chooses_its_own_network_wherever_it_may_matter():
    two_nodes = {
        "OMPI_COMM_WORLD_SIZE": "4",
        "OMPI_COMM_WORLD_RANK": "0",
        "OMPI_COMM_WORLD_LOCAL_SIZE": "2",
    }
    for environment in (two_nodes, TWO_PROCESSES | {"PMIX_RANK": "0", "SLURM_STEP_ID": "0"}):
        assert environment_for_open_mpi(environment) == environment
    assert environment_for_open_mpi({})["OMPI_MCA_pml"] == "ob1"
    assert environment_for_open_mpi({"OMPI_MCA_pml": "ucx"})["OMPI_MCA_pml"] == "ucx"


def test_missing_mpi_is_refused_only_for_several_processes():
    assert output_of(hiding("mpi4py") + REPORT) == "petsc: False {}\n"
    refusal = output_of(hiding("mpi4py") + REPORT, **TWO_PROCESSES)
    assert "2 processes were started by srun, but mpi4py is not installed. Run tools/" in refusal


def test_mpi4py_without_a_library_is_named(tmp_path):
    code = shadowing(tmp_path, "mpi4py", "MPI", "raise RuntimeError('no libmpi')") + REPORT
    alone = output_of(code)
    assert alone.startswith("petsc: False") and "mpi4py cannot start (no libmpi)" in alone
    assert output_of(code, **TWO_PROCESSES).startswith("refused:")


def test_mpich_under_open_mpis_launcher_is_refused_before_it_can_abort(tmp_path):
    code = shadowing(tmp_path, "mpi4py", "MPI", "raise SystemExit(16)")
    code += "from pmcl.parallel import backend; backend.linked_mpi = lambda _: 'MPICH 4'" + REPORT
    refusal = output_of(code, OMPI_COMM_WORLD_SIZE="2", OMPI_COMM_WORLD_RANK="0")
    assert "but mpi4py uses MPICH 4. Use the mpiexec" in refusal


def test_the_switch_cannot_make_serial_copies():
    assert output_of(REPORT, PMCL_NO_MPI="1") == "petsc: False {}\n"
    assert "but PMCL_NO_MPI is set" in output_of(REPORT, PMCL_NO_MPI="1", **TWO_PROCESSES)


@pytest.mark.launches_mpi
def test_a_launcher_that_mpi_cannot_talk_to_is_refused():
    bare_srun = TWO_PROCESSES | {"SLURM_JOBID": "1", "SLURM_NODELIST": "a", "SLURM_STEP_ID": "0"}
    assert "each finds itself alone" in output_of(REPORT, **bare_srun)


@pytest.mark.launches_mpi
def test_missing_petsc_is_refused_on_every_rank():
    output = output_of(hiding("petsc4py") + REPORT, ["mpirun", "-n", "2"])
    assert output.count("but petsc4py is not installed") == 2


@pytest.mark.launches_mpi
def test_petsc_built_without_this_mpi_is_refused_before_it_starts(tmp_path):
    # Any compiled module that is not linked to MPI stands for such a PETSc.
    source = "def ImportPETSc():\n    import numpy.linalg._umath_linalg as other\n    return other"
    code = shadowing(tmp_path, "petsc4py", "lib", source) + REPORT
    assert "petsc: False {'PETSc': 'PETSc was built for no MPI" in output_of(code)
    assert output_of(code, ["mpirun", "-n", "2"]).count("refused:") == 2


@pytest.mark.launches_mpi
@pytest.mark.parametrize("scalar", ["float32", "complex64"])
def test_petsc_of_another_precision_is_refused(scalar):
    code = f"""
import numpy, types
from pmcl.parallel import backend
backend._import_matching_petsc = lambda _: types.SimpleNamespace(ScalarType=numpy.{scalar})
"""
    output = output_of(code + REPORT, ["mpirun", "-n", "2"])
    assert output.count("refused:") == output.count("not in double precision") == 2


@pytest.mark.launches_mpi
def test_starting_leaves_signals_and_the_environment_alone():
    code = """
import os, signal, subprocess
signal.signal(signal.SIGTERM, lambda *_: print("caught"))
before = dict(os.environ)
from pmcl.parallel.backend import load_petsc
assert load_petsc() is not None and dict(os.environ) == before
subprocess.run(["mpirun", "-n", "1", "true"], check=True)
signal.raise_signal(signal.SIGTERM)
"""
    assert output_of(code) == "caught\n"
