"""Keyword arguments, sorted into the sections of an input file."""

from collections.abc import Iterable
from typing import Any

from pmcl.errors import InputError
from pmcl.model.output import Output
from pmcl.model.section import Section
from pmcl.model.wording import shown, suggestion

_NEED_A_FOLDER = ("checkpoint_every", "keep_states", "no_pr_file")


def require(value: object, kind: type, name: str, cure: str) -> None:
    if not isinstance(value, kind):
        is_ours = type(value).__module__.startswith("pmcl.")
        given = f"a {type(value).__name__}" if is_ours else shown(value)
        raise InputError(f"{name} must be a pmcl.{kind.__name__}, not {given}. {cure}")


def refuse_unknown(options: Iterable[str], known: list[str]) -> None:
    for key in options:
        if key in _NEED_A_FOLDER:
            raise InputError(f"{key} needs a run's folder. Use an input file and pmcl.run_file.")
        if key not in known:
            raise InputError(f"{key}: unknown argument. {suggestion(key, known)}")


def with_output(kind: type[Section], options: dict[str, Any]) -> tuple[Any, Output]:
    """That section and [output], each from the options that are its keys."""
    own = kind.input_keys()
    refuse_unknown(options, own + [key for key in Output.input_keys() if key not in _NEED_A_FOLDER])
    return (
        kind(**{key: value for key, value in options.items() if key in own}),
        Output(**{key: value for key, value in options.items() if key not in own}),
    )
