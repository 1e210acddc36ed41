"""What pmcl raises on purpose. Each message names the cause and the cure."""


class PmclError(Exception):
    """Base of every error that pmcl raises on purpose."""


class InputError(PmclError, ValueError):
    """The input was refused before any work."""


class InstallationError(PmclError):
    """MPI, PETSc or another library is missing or mismatched."""


class RunError(PmclError, RuntimeError):
    """A calculation failed while running."""


class PmclWarning(UserWarning):
    """A result may be less accurate than it looks."""
