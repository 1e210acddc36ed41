"""From a formula's tokens to a program: its steps in postfix order, with constants worked out.

Python's own parser is not used: it forbids `lambda` as a name, binds ^ more loosely than +, and
cannot say that `2x` lacks a `*`.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from pmcl.errors import InputError
from pmcl.model import limits
from pmcl.model.formulas import vocabulary
from pmcl.model.formulas.tokens import Token, number_value, tokenise
from pmcl.model.formulas.vocabulary import COMPARISONS, FUNCTIONS, OPERATORS, Operation
from pmcl.model.wording import closest, shown, suggestion

# A number, the name of a variable, or an operation on the values before it.
Step = np.inexact | str | Operation
Program = list[Step]

_CLOSING = {"(": ")", "[": "]"}


class Parsed(Protocol):
    program: tuple[Step, ...]


def parse(text: str, parameters: Mapping[str, Parsed]) -> Program:
    """The program of `text`, with the programs of its `parameters` written in."""
    return _Parser(text, parameters).whole()


def execute(program: Sequence[Step], variables: Mapping[str, Any]) -> Any:
    """Run `program`. An overflow or a value outside a function's domain gives inf or NaN."""
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for step in program:
            if isinstance(step, Operation):
                stack[-step.arguments :] = [step.function(*stack[-step.arguments :])]
            else:
                stack.append(variables[step] if isinstance(step, str) else step)
    return stack[0]


def constant(value: Any) -> np.inexact:
    """`value` as a NumPy number, whose arithmetic never raises; real if it can be."""
    number = complex(value)
    return np.complex128(number) if number.imag else np.float64(number.real)


def _is_constant(program: Program) -> bool:
    return len(program) == 1 and not isinstance(program[0], str)


class _Parser:
    """Recursive descent: one method for each level of precedence, the loosest first."""

    def __init__(self, text: str, parameters: Mapping[str, Parsed]) -> None:
        self.text = text
        self.parameters = parameters
        self.tokens = tokenise(text)
        self.position = 0
        self.nesting = 0
        self.steps_copied = 0

    @property
    def ahead(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def mistake(self, cause: str, cure: str) -> InputError:
        return InputError(f"{cause} in {shown(self.text)}. {cure}")

    def whole(self) -> Program:
        if self.ahead.kind == "end":
            raise InputError("the formula is empty. Write 0, or leave the key out.")
        program = self.either()
        self.expect("")
        return program

    def chain(self, operators: tuple[str, ...], operand: Callable[[], Program]) -> Program:
        program = operand()
        while self.ahead.text in operators:
            program = self.apply(OPERATORS[self.take().text], program, operand())
        return program

    def either(self) -> Program:
        return self.chain(("|",), lambda: self.chain(("&",), self.denial))

    def denial(self) -> Program:
        if self.ahead.text != "not":
            return self.comparison()
        self.take()
        return self.apply(vocabulary.NOT, self.comparison())

    def comparison(self) -> Program:
        """a < b < c means (a < b) & (b < c)."""
        left, result = self.sum(), None
        while self.ahead.text in COMPARISONS:
            operation, right = COMPARISONS[self.take().text], self.sum()
            test = self.apply(operation, self.copy(left) if result else left, right)
            result = self.apply(OPERATORS["&"], result, test) if result else test
            left = right
        return result or left

    def sum(self) -> Program:
        return self.chain(("+", "-"), lambda: self.chain(("*", "/"), self.signed_power))

    def signed_power(self) -> Program:
        self.nesting += 1
        if self.nesting > limits.FORMULA_NESTING:
            raise self.mistake(
                f"nesting is over the limit of {limits.FORMULA_NESTING} levels",
                "Name its parts in [parameters].",
            )
        if self.ahead.text in ("+", "-"):
            sign, program = self.take().text, self.signed_power()
            if sign == "-":
                program = self.apply(vocabulary.NEGATE, program)
        else:
            program = self.atom()
            if self.ahead.text == "^":
                program = self.apply(OPERATORS[self.take().text], program, self.signed_power())
        self.nesting -= 1
        return program

    def atom(self) -> Program:
        token = self.take()
        if token.kind == "number":
            return self.finite(number_value(token.text))
        if token.kind == "name":
            return self.call(token.text) if self.ahead.text in _CLOSING else self.name(token.text)
        if token.text in _CLOSING:
            program = self.either()
            self.expect(_CLOSING[token.text])
            return program
        if token.text == "|":
            raise self.mistake("a value is missing before |", "For |x| write abs(x).")
        place = f"before {token.text}" if token.text else "at the end"
        raise self.mistake(f"a value is missing {place}", "Add it, or remove the sign.")

    def name(self, name: str) -> Program:
        if name not in self.parameters:
            name = vocabulary.CAPITALS.get(name, name)
        if name in vocabulary.VARIABLES:
            return [name]
        if name in self.parameters:
            return self.copy(self.parameters[name].program)
        if name in vocabulary.WAVE_NUMBERS:
            return [name]
        if name in vocabulary.CONSTANTS:
            return [constant(vocabulary.CONSTANTS[name])]
        cure = "Define it in [parameters]."
        if match := closest(name, [*vocabulary.VARIABLES, "pi", *self.parameters]):
            cure = f"Did you mean {match}? If not, define it in [parameters]."
        elif name.lower() in FUNCTIONS:
            cure = f"For the function write {name}(...); else define it in [parameters]."
        raise self.mistake(f"unknown name {shown(name)}", cure)

    def call(self, written: str) -> Program:
        name = vocabulary.OTHER_SPELLINGS.get(written.lower(), written.lower())
        if name not in FUNCTIONS:
            if written in (*self.parameters, *vocabulary.VARIABLES, *vocabulary.CONSTANTS):
                raise self.mistake(f"* is missing after {written}", f"Write {written}*(...).")
            raise self.mistake(f"unknown function {shown(written)}", suggestion(name, FUNCTIONS))
        closing, arguments = _CLOSING[self.take().text], [self.either()]
        wanted = FUNCTIONS[name].arguments
        while self.ahead.text == ",":
            if len(arguments) == wanted:
                self.refuse_decimal_comma()
            self.take()
            arguments.append(self.either())
        self.expect(closing)
        if name == "heaviside" and len(arguments) == 1:
            return self.apply(FUNCTIONS["step"], *arguments)
        if len(arguments) != wanted:
            raise self.mistake(
                f"{name} has {len(arguments)} argument(s)",
                f"Give it {wanted}; a decimal comma must be a point.",
            )
        return self.apply(FUNCTIONS[name], *arguments)

    def expect(self, closing: str) -> None:
        """Take `closing`, where an expression has ended, or say why it ended too soon."""
        before, token = self.tokens[self.position - 1], self.ahead
        if token.text == closing:
            self.take()
        elif token.text == ",":
            self.refuse_decimal_comma()
            raise self.mistake("a comma stands outside a function", "Remove it.")
        elif token.text in ("", ")", "]"):
            cure = f"Add the missing {closing}" if closing else f"Remove the extra {token.text}"
            raise self.mistake("the brackets do not match", cure)
        elif before.kind == token.kind == "number":
            raise self.mistake(
                f"{before.text} is followed by {token.text}",
                "Write a number without spaces or thousands separators, or add an operator.",
            )
        else:
            raise self.mistake(
                f"an operator is missing between {before.text} and {token.text}",
                f"For a product write {before.text}*{token.text}",
            )

    def refuse_decimal_comma(self) -> None:
        before, _, after = self.tokens[self.position - 1 : self.position + 2]
        if before.kind == after.kind == "number":
            raise self.mistake(
                f"{before.text},{after.text} has a comma",
                "Write a decimal comma as a point, and leave thousands separators out.",
            )

    def copy(self, program: Sequence[Step]) -> Program:
        self.steps_copied += len(program)
        if self.steps_copied > limits.FORMULA_OPERATIONS:
            raise self.mistake(
                f"over the limit of {limits.FORMULA_OPERATIONS:,} operations",
                "Simplify it and its parameters.",
            )
        return list(program)

    def apply(self, operation: Operation, first: Program, *others: Program) -> Program:
        """The program of `operation` on its operands. `first` is used up."""
        operands = (first, *others)
        known = [operand[0] for operand in operands if _is_constant(operand)]
        if len(known) == len(operands):
            try:
                return self.finite(execute([*known, operation], {}))
            except TypeError:
                raise self.mistake(
                    "a function of real numbers is given a complex one", "Use real() or abs()."
                ) from None
        # A term switched off by a zero parameter then costs nothing, and no longer depends on t.
        if operation is OPERATORS["*"] and 0 in known:
            return [constant(0)]
        for operand in others:
            first.extend(operand)
        first.append(operation)
        return first

    def finite(self, value: Any) -> Program:
        if not np.isfinite(value):
            raise self.mistake(
                "a number is too large or not defined",
                "Keep numbers under 1e308, and look for a division by zero, or a root or "
                "logarithm of a negative number. The imaginary unit is 1j.",
            )
        return [constant(value)]
