"""Fixtures and markers that every test may use."""

import importlib.util
import shutil

import pytest
from hypothesis import HealthCheck, settings

from pmcl.parallel.comm import world

# The same cases on every run and on every rank; compiling a kernel must not count as slowness.
settings.register_profile(
    "pmcl",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("pmcl")


def pytest_runtest_setup(item):
    has_mpi = shutil.which("mpirun") and importlib.util.find_spec("petsc4py")
    if item.get_closest_marker("launches_mpi") and not has_mpi:
        pytest.skip("needs mpirun, mpi4py and petsc4py")


@pytest.fixture
def comm():
    """All the ranks that run this test."""
    return world()


@pytest.fixture
def shared_tmp_path(comm, tmp_path_factory):
    """One empty folder that every rank sees."""
    return comm.bcast(tmp_path_factory.mktemp("shared") if comm.is_root else None)
