"""TOML text cut into statements, with what people type or paste respelled as strict TOML.

tomllib does the parsing, but it stops at the first mistake and keeps no line numbers. Given one
statement at a time, it finds every mistake, each with its line.
"""

import json
import re
import tomllib
from collections.abc import Iterator
from typing import Any, NamedTuple

from pmcl.errors import InputError
from pmcl.model.formulas.tokens import NAME, NUMBER, TYPOGRAPHY, number_value
from pmcl.model.wording import shown

_MOST_NESTING = 10
_LONGEST_WORD = 200

_PIECE = re.compile(
    r"""
      (?P<comment> \#[^\n]* | ```\w* )  # the fence comes along when pasting from Markdown
    | (?P<string>
        "{3} (?: [^"\\] | \\. | "{1,2}(?!") )* "{3,5}
      | '{3} (?: [^'] | '{1,2}(?!') )* '{3,5}
      | (?!"{3}) " (?: [^"\\\n] | \\[^\n] )* "
      | (?!'{3}) ' [^'\n]* ' )
    | (?P<typeset> (?!"{3}|'{3}) (?: ["“”„«»] [^"“”„«»\n]* ["“”«»] | ['‘’‚] [^'‘’‚\n]* ['‘’] ) )
    | (?P<unclosed> (?: "{3} | '{3} ) .* | ["'“”„«»‘’‚] [^\n]* )
    | (?P<mark> [\[\]{},=\n] )
    | (?P<space> [^\S\n]+ )
    | (?P<word> [^\s\#"'“”„«»‘’‚\[\]{},=]+ )
    """,
    re.DOTALL | re.VERBOSE,
)
# What shows that an earlier bracket was never closed: a line that opens with a key or a header.
_FRESH_START = re.compile(r"[ \t]*+(?:[\w.]++[ \t]*+=|\[[a-z]++\][ \t]*+(?:[#\n]|$))")


class Piece(NamedTuple):
    kind: str
    text: str


class Statement(NamedTuple):
    """A header, or a key with its value, without comments."""

    line: int
    pieces: list[Piece]

    @property
    def is_header(self) -> bool:
        return self.pieces[0].text == "["

    @property
    def written(self) -> str:
        return "".join(piece.text for piece in self.pieces).strip()

    def sides(self) -> tuple["Statement", "Statement"]:
        """What stands before and after the first =."""
        split = self.pieces.index(Piece("mark", "="))
        return self._replace(pieces=self.pieces[:split]), self._replace(
            pieces=self.pieces[split + 1 :]
        )


def statements(text: str) -> Iterator[Statement]:
    line, start, depth = 1, 1, 0
    pieces: list[Piece] = []
    for match in _PIECE.finditer(text):
        kind, written = str(match.lastgroup), match[0]
        if kind == "word":
            # Whatever is left of a word that held only invisible characters is a space.
            written = written.translate(TYPOGRAPHY) or " "
            kind = "space" if written.isspace() else kind
        if written == "\n" and (depth <= 0 or _FRESH_START.match(text, match.end())):
            if pieces:
                yield Statement(start, pieces)
            pieces, depth = [], 0
        elif kind != "comment" and (pieces or kind != "space"):
            start = start if pieces else line
            pieces.append(Piece(kind, " " if kind == "space" else written))
            depth += (written in ("[", "{")) - (written in ("]", "}"))
        line += written.count("\n")
    if pieces:
        yield Statement(start, pieces)


def as_key(statement: Statement) -> tuple[str, ...]:
    """The parts of a dotted key."""
    try:
        nested: Any = tomllib.loads(f"{_strict(statement, in_value=False)} = 0")
    except tomllib.TOMLDecodeError:
        nested = None
    parts = []
    while isinstance(nested, dict) and len(nested) == 1:
        ((name, nested),) = nested.items()
        parts.append(name)
    if not parts or any(piece.kind == "mark" for piece in statement.pieces):
        raise InputError(
            f"{shown(statement.written)} is not a name. Use letters, digits and underscores; "
            "a comment starts with #."
        )
    return tuple(parts)


def as_value(statement: Statement) -> Any:
    try:
        (value,) = tomllib.loads(f"value = {_strict(statement, in_value=True)}").values()
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(_diagnosis(statement, str(error))) from None
    return value


def _strict(statement: Statement, in_value: bool) -> str:
    """The statement as tomllib wants it, once it is known to be small enough to parse quickly."""
    spelled, depth, dots, previous = [], 0, 0, ""
    for kind, text in statement.pieces:
        if re.search("[\ud800-\udfff]", text):
            raise InputError(
                "a character here is not UTF-8, and its code page cannot be told. "
                "Save the file as UTF-8."
            )
        depth += (text in ("[", "{")) - (text in ("]", "}"))
        dots = 0 if kind == "mark" else dots + (kind == "word") * text.count(".")
        if depth > _MOST_NESTING:
            raise InputError(f"nesting is over the limit of {_MOST_NESTING} levels. Flatten it.")
        if dots > _MOST_NESTING or (kind == "word" and len(text) > _LONGEST_WORD):
            raise InputError(
                f"{shown(statement.written)} is too long for a name or a number. "
                "If it is a formula, put it in quotes."
            )
        if kind == "typeset":
            spelled.append(json.dumps(text[1:-1], ensure_ascii=False))
        elif kind == "word":
            spelled.append(_value_word(text, previous == ",") if in_value else _key_word(text))
        else:
            spelled.append(text)
        previous = text
    return "".join(spelled)


def _key_word(text: str) -> str:
    """Quoted where it has letters, such as ω, that a bare TOML key cannot."""
    return ".".join(f'"{part}"' if re.fullmatch(NAME, part) else part for part in text.split("."))


def _value_word(text: str, after_comma: bool) -> str:
    if text.lower() in ("true", "false", ".true.", ".false."):
        return text.lower().strip(".")
    # In 2,048 the leading zero is the one sign that this is not a list of 2 and 48.
    if not re.fullmatch(f"[-+]?{NUMBER}", text) or (after_comma and re.match("0[0-9]", text)):
        return text
    return str(int(text)) if re.fullmatch("[-+]?[0-9_]+", text) else repr(number_value(text))


def _diagnosis(value: Statement, complaint: str) -> str:
    """Why tomllib refused a value, and the cure."""
    text, kinds = value.written, {piece.kind for piece in value.pieces}
    marks = [piece.text for piece in value.pieces if piece.kind == "mark"]
    outside = "".join(piece.text for piece in value.pieces if piece.kind != "string").strip()
    if not text:
        return "the value is missing. Give one after the =, or remove the line."
    if "unclosed" in kinds:
        cause = "has a quote that is not closed. Close it."
    elif marks.count("[") + marks.count("{") != marks.count("]") + marks.count("}"):
        cause = "has brackets that do not match. Close each [ and {."
    elif re.fullmatch(r"[-+]?[0-9.]++(,[0-9][0-9.]*+)+([eEdD][-+]?[0-9]+)?", text) or (
        "[" in marks and re.search(r"[0-9],0[0-9]", outside)
    ):
        cause = (
            "has a comma in a number. Write a decimal comma as a point, leave thousands "
            "separators out, and put a list in [ ]."
        )
    elif re.search("[;!]|//|,$", outside):
        cause = "has something after the value. End the line there; a comment starts with #."
    elif "\\" in text and "string" in kinds:
        cause = "has a backslash. Write a path with / or in single quotes."
    elif "=" in marks and "{" not in marks:
        cause = "has a second =. Give each key a line of its own."
    elif "," in marks and "[" not in marks and not re.search(r"\w\(", outside):
        cause = "looks like a list. Put a list in square brackets."
    elif re.fullmatch(r"[-+0-9. \[\],]+", text):
        cause = "is not a number or a list. Put commas between numbers, and no spaces in them."
    elif "word" in kinds and "string" not in kinds:
        cause = "is not a plain number. Put a formula, a name or a path in quotes, with no unit."
    else:
        reason = re.sub(r" \(at .*\)", "", complaint)
        cause = f"is not TOML ({reason}). Check its quotes, commas and brackets."
    return f"{shown(text)} {cause}"
