"""One BLAS thread per rank, unless the user says otherwise."""

import os

import pytest
import scipy.linalg  # noqa: F401 (so that its BLAS is there to be counted from the start)
from threadpoolctl import threadpool_info, threadpool_limits

from pmcl.parallel.threads import (
    THREAD_VARIABLES,
    limited_blas_threads,
    set_default_blas_threads,
    wanted_blas_threads,
)


def most_threads():
    return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")


@pytest.mark.parametrize(
    ("environment", "threads"),
    [
        ({}, 1),
        ({"OMP_NUM_THREADS": "4,2"}, 4),
        ({"OMP_NUM_THREADS": "8", "MKL_NUM_THREADS": "2"}, 2),
        ({"OPENBLAS_NUM_THREADS": "0", "OMP_NUM_THREADS": "all"}, 1),
    ],
)
def test_the_users_choice_is_read(environment, threads):
    assert wanted_blas_threads(environment) == threads


def test_a_choice_for_one_library_reaches_the_others(monkeypatch):
    monkeypatch.setattr(os, "environ", {"MKL_NUM_THREADS": "3", "OMP_NUM_THREADS": "5"})
    set_default_blas_threads()
    assert (os.environ["OPENBLAS_NUM_THREADS"], os.environ["OMP_NUM_THREADS"]) == ("3", "5")


def test_a_running_blas_is_limited_and_given_back(monkeypatch):
    for name in THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    with threadpool_limits(2, user_api="blas"):
        with limited_blas_threads():
            assert most_threads() == 1
        assert most_threads() == 2
