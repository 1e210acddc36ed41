"""The [parameters] table: named numbers and formulas, which may use each other in any order."""

import graphlib
import re
from collections.abc import Callable
from typing import Any

from pmcl.errors import InputError
from pmcl.files.input.document import Unreadable
from pmcl.model import limits
from pmcl.model.formulas.formula import Formula
from pmcl.model.formulas.tokens import NAME, NUMBER, plain
from pmcl.model.formulas.vocabulary import VARIABLES
from pmcl.model.section import Mistake

_RESERVED = (*VARIABLES, "pi", "π", "and", "or", "not")


def names_in(value: Any) -> set[str]:
    """The names that the formulas in `value` use, other than as functions."""
    if isinstance(value, str):
        text = plain(value[: limits.FORMULA_CHARACTERS])
        found = re.findall(rf"{NUMBER}(?:[ijJ]\b)?|({NAME})\s*+([(\[]?)", text)
        return {name for name, bracket in found if name and not bracket}
    if isinstance(value, dict | list):
        return set().union(*map(names_in, value.values() if isinstance(value, dict) else value))
    return set()


def read_parameters(
    table: dict[str, Any], report: Callable[[Mistake], None]
) -> tuple[dict[str, Formula], set[str]]:
    """The good parameters, and the names of the others, whose mistakes have been reported."""
    if len(table) > limits.NAMES:
        report(Mistake(("parameters",), f"over the limit of {limits.NAMES}. Use fewer."))
        return {}, set(table)
    keys: dict[str, str] = {}
    for key in table:
        if complaint := _complaint_about(plain(key), keys):
            report(Mistake(("parameters", key), complaint))
        else:
            keys[plain(key)] = key
    needs = {name: sorted(names_in(table[key]) & keys.keys()) for name, key in keys.items()}
    good: dict[str, Formula] = {}
    for name in _in_order_of_need(needs, keys, report):
        value = table[keys[name]]
        if not isinstance(value, Unreadable) and all(other in good for other in needs[name]):
            try:
                good[name] = Formula(value, good)
            except InputError as error:
                report(Mistake(("parameters", keys[name]), str(error)))
    return {name: good[name] for name in keys if name in good}, keys.keys() - good.keys()


def _complaint_about(name: str, earlier: dict[str, str]) -> str | None:
    if name in _RESERVED:
        return f"{name} already has a meaning in formulas. Remove it, or choose another name."
    if not re.fullmatch(NAME, name):
        return "a formula cannot use this name. Use letters, digits and _, starting with a letter."
    if name in earlier:
        return f"it reads the same as {earlier[name]}. Keep one."
    return None


def _in_order_of_need(
    needs: dict[str, list[str]], keys: dict[str, str], report: Callable[[Mistake], None]
) -> list[str]:
    """Each name after those it needs. Names in a circle, or that need one, are left out."""
    sorter = graphlib.TopologicalSorter(needs)
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        chain = " needs ".join(circle[:8])
        report(Mistake(("parameters", keys[circle[0]]), f"{chain}: a circle. Give one a value."))
    order: list[str] = []
    while ready := sorter.get_ready():
        order += ready
        sorter.done(*ready)
    return order
