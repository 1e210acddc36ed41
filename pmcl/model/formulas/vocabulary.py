"""Every variable, constant, operator and function that a formula can reach."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

VARIABLES = ("x", "y", "z", "r", "t", "x1", "x2")
# Only observables use these, so a parameter may take the name of one.
WAVE_NUMBERS = ("kx", "ky", "kz", "k")
CONSTANTS: dict[str, complex] = {"pi": np.pi, "π": np.pi, "e": np.e, "i": 1j, "j": 1j}
# Not R, T or E: those are more likely a parameter that the user forgot to define.
CAPITALS = {"X": "x", "Y": "y", "Z": "z", "X1": "x1", "X2": "x2", "I": "i", "Pi": "pi", "PI": "pi"}


class Operation(NamedTuple):
    function: Callable[..., Any]
    arguments: int = 1

    @property
    def name(self) -> str:
        return _NAMES[self]

    def __reduce__(self) -> tuple[Callable[[str], "Operation"], tuple[str]]:
        # By name, as lambdas cannot be pickled, and a system may be sent to another process.
        return _called, (self.name,)


def _called(name: str) -> Operation:
    return EVERY_OPERATION[name]


def _zero_or_one(test: Callable[..., Any]) -> Operation:
    return Operation(lambda left, right: test(left, right) * 1.0, 2)


def _special(name: str, arguments: int = 1) -> Operation:
    def function(*values: Any) -> Any:
        import scipy.special  # slow to import, and seldom wanted

        return getattr(scipy.special, name)(*values)

    return Operation(function, arguments)


def _hermite(degree: Any, x: Any) -> Any:
    import scipy.special

    # The work grows with the degree, and H_n overflows long before this one.
    valid = (np.floor(degree) == degree) & (degree >= 0) & (degree <= 300)
    values = scipy.special.eval_hermite(np.where(valid, degree, 0).astype(int), x)
    return np.where(valid, values, np.nan)


NEGATE = Operation(operator.neg)
NOT = Operation(lambda value: np.logical_not(value) * 1.0)
COMPARISONS = {
    "<": _zero_or_one(np.less),
    "<=": _zero_or_one(np.less_equal),
    ">": _zero_or_one(np.greater),
    ">=": _zero_or_one(np.greater_equal),
    "==": _zero_or_one(np.equal),
    "!=": _zero_or_one(np.not_equal),
}
OPERATORS = COMPARISONS | {
    "+": Operation(operator.add, 2),
    "-": Operation(operator.sub, 2),
    "*": Operation(operator.mul, 2),
    "/": Operation(operator.truediv, 2),
    "^": Operation(operator.pow, 2),
    "&": _zero_or_one(np.logical_and),
    "|": _zero_or_one(np.logical_or),
}

_FROM_NUMPY = (
    *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "cbrt", "square"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinc"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
    *("abs", "sign", "floor", "ceil", "round", "trunc", "real", "imag", "conj", "angle"),
)
FUNCTIONS = {name: Operation(getattr(np, name)) for name in _FROM_NUMPY} | {
    "sech": Operation(lambda x: 1 / np.cosh(x)),
    "step": Operation(lambda x: np.heaviside(x, 0.5)),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "gamma": _special("gamma"),
    "besselj": _special("jv", 2),
    "hermite": Operation(_hermite, 2),
    "heaviside": Operation(np.heaviside, 2),
    "arctan2": Operation(np.arctan2, 2),
    "hypot": Operation(np.hypot, 2),
    "pow": OPERATORS["^"],
    "mod": Operation(np.mod, 2),
    "min": Operation(np.minimum, 2),
    "max": Operation(np.maximum, 2),
    "clip": Operation(np.clip, 3),
    "where": Operation(np.where, 3),
}
EVERY_OPERATION = OPERATORS | FUNCTIONS | {"negate": NEGATE, "not": NOT}
_NAMES = {operation: name for name, operation in reversed(EVERY_OPERATION.items())}
OTHER_SPELLINGS = (
    {"ln": "log", "minimum": "min", "maximum": "max", "power": "pow", "fabs": "abs"}
    | {f"a{name[3:]}": name for name in FUNCTIONS if name.startswith("arc")}
    | {f"d{name}": name for name in ("exp", "log", "sqrt", "abs", "sin", "cos", "tan", "tanh")}
)
