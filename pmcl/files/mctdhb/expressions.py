"""V_W_Psi_string.in: the job's trap, interaction and initial state, as formulas."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pmcl.errors import InputError
from pmcl.files.input.decoding import read_text
from pmcl.model import limits
from pmcl.model.formulas.formula import Formula
from pmcl.model.formulas.tokens import NUMBER, number_value, tokenise
from pmcl.model.wording import shown

FILE = "V_W_Psi_string.in"
_LINES_READ = 100
_PI = "3.14159"

# The package goes by a line's first eleven characters.
_NAMES = {"V(x_y_z&t)=": "V", "W(R=|r1-r2|": "W", "Imprint_MOM": "Imprint_MOM"} | {
    f"Psi_{number}(x_y_z)"[:11]: f"Psi_{number}" for number in range(1, 12)
}
_FOCK_STATE = re.compile(rf"\|([0-9]{{1,10}}(?::[0-9]{{1,10}})*)>\*([-+]?{NUMBER})")
_ROUNDED = "(sign({0})*floor(abs({0})+0.5))"
_OWN_FUNCTIONS = {
    "sind": "sin(pi/180*({0}))",
    "cosd": "cos(pi/180*({0}))",
    "tand": "tan(pi/180*({0}))",
    "nint": _ROUNDED,
    "anint": _ROUNDED,
    "aint": "trunc({0})",
    "hvsd": "heaviside({0},1)",
}
_QUIRKS = (
    ("pi", f"pi is {_PI} in MCTDHB, and is imported as that number."),
    (
        "sind|cosd|tand",
        "sind, cosd and tand take degrees here. Built with gfortran, MCTDHB gets them wrong.",
    ),
    (
        r"#|[-+*/^][-+]|(\^|\*\*)[\w.]++(\^|\*\*)",
        "this is imported as written, but MCTDHB may have misread it or used its default, since "
        "it has a comment, two operators in a row or a^b^c.",
    ),
)


@dataclass
class Expressions:
    """The formulas by name (V, W, Psi_1, …, Imprint_MOM), and the weight of each Fock state."""

    formulas: dict[str, str] = field(default_factory=dict)
    fock_states: dict[tuple[int, ...], float] = field(default_factory=dict)


def read_expressions(folder: Path, notes: list[str]) -> Expressions:
    """What the package would take from the file. A later line replaces an earlier one."""
    found = Expressions()
    if not (folder / FILE).exists():
        notes.append(f"there is no {FILE}.")
        return found
    for number, line in enumerate(read_text(folder / FILE).split("\n"), start=1):
        content, _, comment = line.partition("#")
        if not content.strip():
            continue
        place, text = f"{FILE} line {number}", "".join(content.rpartition("=")[2].split())
        if number > _LINES_READ:
            notes.append(f"{place} and all after it are left out: MCTDHB stops at {_LINES_READ}.")
            break
        if line.startswith("Df_cnf_Fock"):
            if text:
                occupations, weight = _fock_state(text, place)
                found.fock_states[occupations] = weight
        elif (name := _NAMES.get(line[:11])) is None or "=" not in content:
            notes.append(f"{place}, {shown(line.strip())}, is left out: MCTDHB skips it too.")
        elif not text:
            found.formulas.pop(name, None)
        else:
            found.formulas[name] = text
            written = text.lower() + "#" * bool(comment)
            notes += [f"{place}: {note}" for sign, note in _QUIRKS if re.search(sign, written)]
    return found


def _fock_state(text: str, place: str) -> tuple[tuple[int, ...], float]:
    if not (match := _FOCK_STATE.fullmatch(text)):
        raise InputError(f"{place}: {shown(text)} is not a Fock state. Write |8:2>*0.5")
    return tuple(map(int, match[1].split(":"))), number_value(match[2]).real


def translated(name: str, text: str, variables: Mapping[str, str]) -> str:
    """A formula of the package in pmcl's terms, with some `variables` replaced by other text."""
    try:
        # To the package every bracket is round, and a comma is a decimal point.
        tokens = tokenise(
            text.lower().replace("pi", _PI).translate(str.maketrans("[]{},", "()()."))
        )
        levels, wrappers, function = [""], [], None
        for token in tokens:
            if token.text in _OWN_FUNCTIONS:
                function = _OWN_FUNCTIONS[token.text]
                continue
            if token.text == "(":
                levels.append("")
                wrappers.append(function or "({0})")
            elif function:
                raise InputError("a function has no brackets. Add them.")
            elif token.text == ")" and wrappers:
                inner = wrappers.pop().format(levels.pop())
                levels[-1] += inner
            else:
                levels[-1] += variables.get(token.text, token.text)
            function = None
            if len(levels[-1]) > limits.FORMULA_CHARACTERS:
                raise InputError("the formula is too long. Shorten it.")
        result = "(".join(levels)
        Formula(result)
    except InputError as error:
        raise InputError(f"{FILE}, {name}: {error}") from None
    return result
