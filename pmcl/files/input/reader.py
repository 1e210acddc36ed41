"""From an input file to a Job, or to one error that lists all its mistakes."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pmcl.errors import InputError
from pmcl.files.input.decoding import read_text
from pmcl.files.input.document import Document, Unreadable
from pmcl.files.input.parameters import names_in, read_parameters
from pmcl.files.input.writer import NOT_WRITABLE
from pmcl.job import SECTIONS, Job, conflicts, missing_sections
from pmcl.model import limits
from pmcl.model.formulas.formula import Formula
from pmcl.model.formulas.tokens import plain
from pmcl.model.section import Mistake, Refusal
from pmcl.model.values import scope
from pmcl.model.wording import closest, shown, suggestion

_TABLES = ("parameters", *SECTIONS)
_SAVED_STATES = (("initial", "file"), ("initial", "coefficients"), ("output", "compare_with"))


def read_job(path: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Job:
    """The job in a TOML file, changed by `overrides` such as "evolve.until=20"."""
    file = Path(path)
    document = Document(read_text(file), overrides)
    return _job(document, file.parent, str(file), needs_saved_states=True)


def job_from_text(text: str, folder: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Job:
    """The job in a TOML text whose paths start from `folder`.

    A saved state that it names need not exist: a run under way has no more use for its first one.
    """
    if len(text) > limits.FILE_BYTES:
        raise InputError(f"the input is over the limit of {limits.FILE_BYTES:,} characters.")
    return _job(Document(text, overrides), Path(folder), "the input", needs_saved_states=False)


def _job(document: Document, folder: Path, name: str, needs_saved_states: bool) -> Job:
    if document.is_hopeless:
        document.refuse_if_wrong(name)
    tables = _known_tables(document)
    parameters, spoilt = _parameters(document, tables.pop("parameters", {}))
    with scope(parameters, folder):
        sections = {key: _section(document, key, table, spoilt) for key, table in tables.items()}
    mistakes = list(conflicts(**sections))
    if not document.has_gaps:
        for key in ("system", "grid"):
            if key not in sections:
                needed = [k for k, f in SECTIONS[key].model_fields.items() if f.is_required()]
                mistakes.append(
                    Mistake((), f"[{key}] is missing. Add it, with {' and '.join(needed)}.")
                )
        mistakes += missing_sections(sections, sections.get("relax"), sections.get("output"))
    for section, key in _SAVED_STATES if needs_saved_states else ():
        if (file := getattr(sections.get(section), key, None)) and not os.path.exists(file):
            cure = "A relative path starts from the input file's folder."
            mistakes.append(Mistake((section, key), f"{file} does not exist. {cure}"))
    for mistake in mistakes:
        document.report(mistake)
    document.refuse_if_wrong(name)
    return Job(parameters=parameters, **sections)


def _known_tables(document: Document) -> dict[str, dict[str, Any]]:
    tables = {}
    for key, table in document.tables.items():
        if key in _TABLES and isinstance(table, dict):
            tables[key] = table
            continue
        document.has_gaps = True
        if document.is_hopeless or isinstance(table, Unreadable):
            continue
        if key in _TABLES:
            cure = f"this is a section. Write [{key}] in single brackets, with its keys below."
        elif isinstance(table, dict):
            cure = f"unknown section. {suggestion(key, _TABLES)}"
        else:
            parameters = document.tables.get("parameters")
            is_parameter = isinstance(parameters, dict) and key in parameters
            home = "parameters" if is_parameter else _home_of(key)
            cure = f"it has no section. Write {home}.{key}, or put it under [{home}]."
            cure = cure if home else "unknown key, outside any section. Put it under its header."
        document.report(Mistake((key,), cure))
    return tables


def _home_of(key: str) -> str | None:
    return next((name for name, kind in SECTIONS.items() if key in kind.input_keys()), None)


def _parameters(document: Document, table: dict[str, Any]) -> tuple[dict[str, Formula], set[str]]:
    # A sweep over a misspelt parameter would run the same job again and again.
    added = [str(key[1]) for key in document.added if key[0] == "parameters" and len(key) == 2]
    used = names_in(document.tables) if added else set()
    for name in added:
        if plain(name) not in used:
            others = [other for other in table if other not in added]
            cure = suggestion(name, others) if others else "Check its name."
            document.report(Mistake(("parameters", name), f"the input has no such name. {cure}"))
    good, spoilt = read_parameters(table, document.report)
    for key, misspelt in document.tables.items():
        if key not in _TABLES and isinstance(misspelt, dict) and closest(key, ["parameters"]):
            spoilt |= misspelt.keys()
    return good, spoilt


def _section(document: Document, name: str, table: dict[str, Any], spoilt: set[str]) -> Any:
    """The section, built without its bad keys so that the others can be checked further.

    None if it cannot do without them.
    """
    kind, values = SECTIONS[name], {}
    known = kind.input_keys()
    settled: set[object] = set()  # the keys that need no further message
    for key, value in table.items():
        if document.is_hopeless:
            return None
        if key not in known:
            home, meant = _home_of(key), closest(key, known)
            cure = f"It belongs under [{home}]." if home else suggestion(key, known)
            document.report(Mistake((name, key), f"unknown key. {cure}"))
            settled.add(None if meant in table else meant)
        elif value == NOT_WRITABLE or (isinstance(value, list) and NOT_WRITABLE in value):
            cure = "Replace it with a formula or a file, or go on from Python."
            document.report(Mistake((name, key), f"{shown(NOT_WRITABLE)} was not saved. {cure}"))
            settled.add(key)
        elif isinstance(value, Unreadable) or (spoilt and names_in(value) & spoilt):
            settled.add(key)
        else:
            values[key] = value
    while True:
        try:
            return kind(**values)
        except Refusal as refusal:
            for mistake in refusal.mistakes:
                culprit = mistake.key[0]
                if culprit not in settled and (culprit in table or not document.has_gaps):
                    document.report(mistake.under(name))
            bad = {mistake.key[0] for mistake in refusal.mistakes}
        if not bad & values.keys():
            return None
        settled |= bad
        values = {key: value for key, value in values.items() if key not in bad}
