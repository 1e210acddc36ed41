"""A formula's text, as typed or pasted, cut into numbers, names and operators."""

import re
import unicodedata
from typing import Literal, NamedTuple

from pmcl.errors import InputError
from pmcl.model import limits
from pmcl.model.wording import shown

TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−‐‑‒–—﹣－", "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " ")
    | dict.fromkeys("\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff", "")
    | {"ˆ": "^", "≤": "<=", "≥": ">=", "≠": "!="}
)
NUMBER = r"(?:[0-9]++(?:_[0-9]++)*\.?[0-9]*+|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?"
NAME = r"[^\W\d]\w*"

_TOKEN = re.compile(
    rf"(?P<number>{NUMBER}(?:[ijJ]\b)?)"
    r"|(?P<word>(?:and|or|not)\b)"
    rf"|(?:(?:np|numpy|math|cmath|scipy\.special)\.)?(?P<name>{NAME})"
    r"|(?P<operator>\*\*|[<>=!]=|\.[*/^]|[-+*/^<>&|,()\[\]])"
    r"|(?P<other>\S)"
)
_SAME_OPERATOR = {"**": "^", ".^": "^", ".*": "*", "./": "/", "and": "&", "or": "|"}
_CURES = {
    ".": "Check the decimal points; names with a dot, other than np.NAME, are not allowed.",
    "=": "Give only the right-hand side; == compares.",
    "%": "Write mod(a, b) for a remainder.",
    "√": "Write sqrt(...).",
    "\\": "LaTeX is not understood: write exp(-x^2/2) and the like.",
    "\ufffd": "It stands for a raised letter or a damaged character: write a power with ^.",
    "{": "Use round brackets.",
}


class Token(NamedTuple):
    kind: Literal["number", "name", "operator", "end"]
    text: str


def plain(text: str) -> str:
    """`text` with typeset signs, powers and letters spelled as on a keyboard."""
    # Unicode's own folding would turn x² into x2, and 2½ into 21/2.
    text = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", _as_power, text.translate(TYPOGRAPHY))
    text = re.sub("[¼-¾⅐-⅞]", r"(\g<0>)", text)
    text = re.sub("[ʰ-ʸˡ-ˣᴬ-ᵡᶜ-ᶿⁱⁿ⁺-⁾]", "\ufffd", text)
    return unicodedata.normalize("NFKC", text).translate(TYPOGRAPHY)


def _as_power(raised: re.Match[str]) -> str:
    return f"^({unicodedata.normalize('NFKC', raised[0])})"


def number_value(text: str) -> float | complex:
    """The value of a number token: 2, .5, 1e3, Fortran's 0.5d0, or imaginary as 2j and 2i."""
    digits = text.lower().replace("d", "e")
    return complex(0, float(digits[:-1])) if digits[-1] in "ij" else float(digits)


def tokenise(text: str) -> list[Token]:
    """The tokens of `text`, closed by one of kind "end"."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise InputError(
            f"the formula has {len(text):,} characters, over the limit of "
            f"{limits.FORMULA_CHARACTERS:,}. Shorten it, or give the values in a .npy file."
        )
    tokens = []
    for match in _TOKEN.finditer(plain(text)):
        if match["number"]:
            tokens.append(Token("number", match["number"]))
        elif match["name"]:
            tokens.append(Token("name", match["name"]))
        elif operator := match["operator"] or match["word"]:
            tokens.append(Token("operator", _SAME_OPERATOR.get(operator, operator)))
        else:
            cure = _CURES.get(match["other"], "Use numbers, names, + - * / ^ and brackets.")
            raise InputError(f"{shown(match['other'])} cannot stand in {shown(text)}. {cure}")
    return [*tokens, Token("end", "")]
