"""The `pmcl` command: arguments, messages and exit codes."""

from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs one command, and returns its exit code."""
    from pmcl.cli.entry import run_command

    return run_command(arguments)
