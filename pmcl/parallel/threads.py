"""One BLAS thread per rank, unless the user asks for more."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

# A library's own variable comes before OpenMP's, as it does in the libraries.
THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OMP_NUM_THREADS",
)


def wanted_blas_threads(environment: Mapping[str, str] = os.environ) -> int:
    """The user's choice, whichever library's variable holds it, or else 1."""
    for name in THREAD_VARIABLES:
        outermost = environment.get(name, "").split(",")[0].strip()  # OpenMP allows "4,2".
        if outermost.isdecimal() and int(outermost) > 0:
            return int(outermost)
    return 1


def set_default_blas_threads() -> None:
    """For a program's start: before NumPy is imported, this keeps idle threads from being made."""
    threads = str(wanted_blas_threads(os.environ))
    for name in THREAD_VARIABLES:
        os.environ.setdefault(name, threads)


@contextmanager
def limited_blas_threads() -> Iterator[None]:
    """Applies the choice to libraries that are already running, and undoes it afterwards."""
    import scipy.linalg  # noqa: F401 (SciPy brings its own BLAS, which must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(wanted_blas_threads(), user_api="blas"):
        yield
