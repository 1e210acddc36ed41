"""Reads a callable as a formula, by calling it on symbols that note what NumPy does to them."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from pmcl.model import limits
from pmcl.model.formulas.formula import Formula
from pmcl.model.formulas.parser import Step, constant
from pmcl.model.formulas.vocabulary import EVERY_OPERATION, OTHER_SPELLINGS

_NUMPY_NAMES = OTHER_SPELLINGS | {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "negative": "negate",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
    "logical_not": "not",
    "invert": "not",
    "logical_and": "&",
    "bitwise_and": "&",
    "logical_or": "|",
    "bitwise_or": "|",
    "absolute": "abs",
    "remainder": "mod",
    "rint": "round",
    "jv": "besselj",
}


class _UnreadableError(Exception):
    pass


class _Symbol(NDArrayOperatorsMixin):
    """`faults` is shared by all the symbols of one call, since a callable may catch the error."""

    def __init__(self, program: tuple[Step, ...], faults: list[str]) -> None:
        self.program, self._faults = program, faults

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        self._faults.append("it needs a number")
        raise _UnreadableError

    __bool__ = __float__ = __int__ = __index__ = __complex__ = __array__ = _refuse

    def _applied(self, name: str, arguments: tuple[Any, ...]) -> "_Symbol":
        operation = EVERY_OPERATION.get(_NUMPY_NAMES.get(name, name))
        if operation is None or operation.arguments != len(arguments):
            self._refuse()
        program = [step for argument in arguments for step in self._program_of(argument)]
        if len(program) > limits.FORMULA_OPERATIONS:
            self._refuse()
        return _Symbol((*program, operation), self._faults)

    def _program_of(self, value: Any) -> tuple[Step, ...]:
        if isinstance(value, _Symbol):
            return value.program
        if np.ndim(value):
            self._refuse()
        return (constant(value),)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # In place is as good as anew: a scalar t is never changed, and x is a copy.
        if method != "__call__" or options.keys() - {"out"}:
            self._refuse()
        return self._applied(ufunc.__name__, inputs)

    def __array_function__(
        self, function: Callable[..., Any], _: Any, arguments: tuple[Any, ...], options: Any
    ) -> Any:
        return self._refuse() if options else self._applied(function.__name__, arguments)


def program_of(formula: Formula) -> tuple[Step, ...] | None:
    """A text's program, or a callable's if it is plain NumPy arithmetic, with no `if` or math.*."""
    if formula.program:
        return formula.program
    faults: list[str] = []
    try:
        result = formula.called_with({name: _Symbol((name,), faults) for name in formula.variables})
    except Exception:  # Anything can come of giving a symbol to code that expects a number.
        return None
    is_read = isinstance(result, _Symbol) and not faults and "t" in _variables(result.program)
    return result.program if is_read else None


def _variables(program: tuple[Step, ...]) -> set[str]:
    return {step for step in program if isinstance(step, str)}
