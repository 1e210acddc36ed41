"""An input's values as nested tables, with the place where each was written."""

import re
from collections.abc import Iterable
from typing import Any

from pmcl.errors import InputError
from pmcl.files.input.decoding import with_plain_newlines
from pmcl.files.input.statements import Piece, Statement, as_key, as_value, statements
from pmcl.model import limits
from pmcl.model.section import Key, Mistake
from pmcl.model.wording import shown

# Setting one of two keys that exclude each other takes the place of the other.
_RIVALS: dict[Key, str] = {("evolve", "times"): "every", ("evolve", "every"): "times"}


class Unreadable:
    """Stands for a value whose mistake has been reported, so that it causes no further ones."""


class Document:
    """What a TOML text and its overrides say, and what is wrong with it so far.

    Attributes:
        tables: the values.
        added: the keys that an override set and the text did not have.
        has_gaps: a line could not be placed, so a key that seems to be missing may not be.
    """

    def __init__(self, text: str, overrides: Iterable[str] = ()) -> None:
        self.tables: dict[str, Any] = {}
        self.added: list[Key] = []
        self.has_gaps = False
        self._lines: dict[Key, int | None] = {}
        self._headers: set[Key] = set()
        self._mistakes: list[tuple[float, str]] = []
        self._read(with_plain_newlines(text))
        for override in overrides:
            self._override(override)

    def report(self, mistake: Mistake) -> None:
        """Note a mistake, at the line of its key or else of the nearest table around it."""
        keys = (mistake.key[:length] for length in range(len(mistake.key), 0, -1))
        key = next((key for key in keys if key in self._lines), None)
        if key is None:
            self._mistakes.append((float("inf"), str(mistake)))
        else:
            self._note(self._lines[key], mistake)

    def refuse_if_wrong(self, name: str) -> None:
        """Raise one InputError with every mistake, in the order of their lines."""
        found = list(dict.fromkeys(text for _, text in sorted(self._mistakes, key=lambda m: m[0])))
        if len(found) == 1:
            raise InputError(
                f"{name}, {found[0]}" if found[0][:5] == "line " else f"{name}: {found[0]}"
            )
        if len(found) > limits.MISTAKES_SHOWN:
            count = f"over {limits.MISTAKES_SHOWN} mistakes, of which the first are"
        else:
            count = f"{len(found)} mistakes"
        if found:
            raise InputError("\n  ".join([f"{name} has {count}:", *found[: limits.MISTAKES_SHOWN]]))

    @property
    def is_hopeless(self) -> bool:
        return len(self._mistakes) > limits.MISTAKES_SHOWN

    def _note(self, line: int | None, mistake: Mistake) -> None:
        place = "--set" if line is None else f"line {line}:"
        self._mistakes.append((line or 0, f"{place} {mistake}"))

    def _read(self, text: str) -> None:
        table: Key | None = ()
        for statement in statements(text):
            try:
                if statement.is_header:
                    table = None  # if the header is bad, its keys have nowhere to go
                    table = self._open_table(statement)
                elif table is not None:
                    self._assign(table, statement)
            except InputError as error:
                self.has_gaps = True
                self._note(statement.line, Mistake((), str(error)))
            if self.is_hopeless:
                return

    def _open_table(self, header: Statement) -> Key:
        pieces = header.pieces
        while pieces[-1].kind == "space":
            pieces = pieces[:-1]
        brackets = 2 if header.written.startswith("[[") else 1
        if [piece.text for piece in pieces[-brackets:]] != ["]"] * brackets:
            raise InputError(
                f"{shown(header.written)} is not a header. Write [name] alone on its line."
            )
        key: Key = as_key(header._replace(pieces=pieces[brackets:-brackets]))
        if brackets == 2:
            entries = self._table(key[:-1], header.line).setdefault(key[-1], [])
            if not isinstance(entries, list):
                raise InputError(f"{shown(header.written)} clashes with an earlier line. Keep one.")
            self._lines.setdefault(key, header.line)
            entries.append({})
            key = (*key, len(entries) - 1)
            self._lines[key] = header.line
        elif key in self._headers:
            self._note(
                header.line, Mistake(key, f"it began on line {self._lines[key]}. Join the two.")
            )
        self._headers.add(key)
        self._table(key, header.line)
        return key

    def _table(self, key: Key, line: int | None) -> dict[Any, Any]:
        """The table at `key`, made if need be."""
        table: Any = self.tables
        for depth, part in enumerate(key, start=1):
            if isinstance(table, dict):
                table = table.setdefault(part, {})
            else:
                table = table[part] if isinstance(table, list) and isinstance(part, int) else None
            self._lines.setdefault(key[:depth], line)
        if not isinstance(table, dict):
            raise InputError(str(Mistake(key, "it has a value, so it cannot hold keys. Keep one.")))
        return table

    def _assign(self, within: Key, statement: Statement) -> None:
        if Piece("mark", "=") not in statement.pieces:
            raise InputError(
                f"{shown(statement.written)} has no =. Write key = value; a comment starts with #."
            )
        left, right = statement.sides()
        key = (*within, *as_key(left))
        table = self._table(key[:-1], statement.line)
        if key[-1] in table:
            earlier = f" on line {self._lines[key]}" if key in self._lines else ""
            self._note(statement.line, Mistake(key, f"already given{earlier}. Keep one."))
            return
        self._lines[key] = statement.line
        try:
            _refuse_thousands_point(key, right.written)
            table[key[-1]] = as_value(right)
        except InputError as error:
            table[key[-1]] = Unreadable()
            self.report(Mistake(key, str(error)))

    def _override(self, override: str) -> None:
        name, equals, text = override.partition("=")
        names = list(statements(name))
        try:
            if not equals or len(names) != 1 or not text.strip():
                raise InputError("write KEY=VALUE, as in evolve.until=20.")
            key: Key = as_key(names[0])
            _refuse_thousands_point(key, text.strip())
            table = self._table(key[:-1], None)
        except InputError as error:
            self._note(None, Mistake((), f"{shown(override)}: {error}"))
            return
        if rival := _RIVALS.get(key):
            table.pop(rival, None)
        if key[-1] not in table:
            self.added.append(key)
        self._lines = {old: line for old, line in self._lines.items() if old[: len(key)] != key}
        self._lines[key] = None
        table[key[-1]] = _from_shell(text)


def _refuse_thousands_point(key: Key, written: str) -> None:
    if key[-1] == "particles" and re.fullmatch(r"[1-9][0-9]{0,2}\.000", written):
        raise InputError(
            f"{written} could be {written[:-4]} or {written[:-4]}000. Write it without the point."
        )


def _from_shell(text: str, in_list: bool = False) -> Any:
    """A TOML value, or else plain text: a shell strips the quotes from formulas and names."""
    text = text.strip()
    found = list(statements(text))
    try:
        # A # would start a comment, and cut a path short.
        if len(found) == 1 and ("#" not in text or found[0].written == text):
            return as_value(found[0])
    except InputError:
        pass
    if not in_list and re.fullmatch(r"\[[^\[\]]*+\]", text) and not re.search(",0[0-9]", text):
        return [_from_shell(item, in_list=True) for item in _split_outside_brackets(text[1:-1])]
    return text


def _split_outside_brackets(text: str) -> list[str]:
    items, start, depth = [], 0, 0
    for position, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 0:
            items.append(text[start:position])
            start = position + 1
    return [*items, text[start:]]
