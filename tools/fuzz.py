"""Fuzz the readers of formulas, inputs, overrides, .npy files and MCTDHB jobs.

    python tools/fuzz.py [--seconds 600] [--seed 0]

A reader must accept a case or raise InputError with a short, printable message, within a cap on
time and memory and without a warning. An accepted job must survive being written and read again.
Prints one case for each kind of fault, and exits 1 if there was any.
"""

import argparse
import collections
import io
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from pmcl.errors import InputError
from pmcl.files.input import job_from_text, job_to_toml, read_job
from pmcl.files.mctdhb.importer import import_job
from pmcl.job import SECTIONS
from pmcl.model.formulas.formula import Formula
from pmcl.model.formulas.table import Table
from pmcl.model.formulas.vocabulary import FUNCTIONS, OPERATORS, VARIABLES, WAVE_NUMBERS
from support.inputs import EVERY_KEY, EXPRESSIONS, NAMELISTS, SMALL

SECONDS_PER_CASE = 10
MEMORY_BYTES = 2 * 2**30
LONGEST_MESSAGE = 50_000

NUMBERS = ["0", "1", "-1", "2", "0.5", ".5d0", "1e3", "1e-320", "1e308", "1e999", "2j", "9" * 30]
SCRAPS = [
    *"()[]{},.=#!&/\\\"'\n\r\t ^*-+<>|;:%_ejtx0",
    *"−“”‘’²½πω\u00a0\u200b\ufeff\u2028\x00\x1b\x85٣",
    *('"""', "'''", "[[", "]]", "**", "inf", "nan", "true", "1979-05-27", "np.", "__", "not "),
    *NUMBERS,
]
KEYS = [f"{name}.{key}" for name, kind in SECTIONS.items() for key in kind.input_keys()]


def formula(rng, depth=0):
    if depth > 4 or rng.random() < 0.3:
        return rng.choice([*NUMBERS, *VARIABLES, "x", "t", "pi", "omega", "kx"])
    if rng.random() < 0.6:
        return f"({formula(rng, depth + 1)}{rng.choice(list(OPERATORS))}{formula(rng, depth + 1)})"
    name = rng.choice(list(FUNCTIONS))
    return f"{name}({','.join(formula(rng, depth + 1) for _ in range(FUNCTIONS[name].arguments))})"


def toml_value(rng, depth=0):
    kind = rng.randrange(6 if depth < 3 else 4)
    if kind == 4:
        return f"[{', '.join(toml_value(rng, depth + 1) for _ in range(rng.randrange(4)))}]"
    if kind == 5:
        keys = rng.sample(["file", "dataset", "occupations", "amplitude", "self", "a"], 2)
        return "{" + ", ".join(f"{key} = {toml_value(rng, depth + 1)}" for key in keys) + "}"
    words = ['"auto"', '"walls"', '"x"', '"a.npy"', '"."', '""', "true", "nan", "07:32:00", "3"]
    return rng.choice([rng.choice(NUMBERS), f'"{formula(rng, 3)}"', *rng.sample(words, 2)])


def mutated(rng, text):
    for _ in range(rng.randrange(4)):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 0, 1, 2, 10])
        scrap = rng.choice([rng.choice(SCRAPS), "", text[rng.randrange(len(text) + 1) :][:20]])
        if rng.random() < 0.01:
            scrap = (scrap + rng.choice(["", *SCRAPS])) * rng.choice([60, 3000, 40_000])
        text = text[:start] + scrap + text[end:]
    return text


def with_other_values(rng, text):
    lines = text.split("\n")
    for _ in range(rng.randrange(3)):
        index = rng.randrange(len(lines))
        key, equals, _ = lines[index].partition("=")
        lines[index] = rng.choice([f"{key}{equals} {toml_value(rng)}", "", rng.choice(lines)])
    return "\n".join(lines)


def damaged(rng, data):
    data = bytearray(data or b" ")
    for _ in range(rng.choice([0, 0, 0, 1, 3])):
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data[: rng.choice([len(data)] * 9 + [rng.randrange(len(data))])])


def check_round_trip(job, folder):
    text = job_to_toml(job)
    try:
        again = job_from_text(text, folder)
    except InputError as error:
        raise AssertionError(f"the written job is refused: {error}") from None
    assert again == job, "the job changed on being written and read"
    assert job_to_toml(again) == text, "the text changed on being read and written"


def fuzz_formula(rng, folder):
    text = mutated(rng, formula(rng))
    yield text
    parsed = Formula(text, {"omega": Formula(2)})
    values = parsed(**dict.fromkeys((*VARIABLES, *WAVE_NUMBERS), np.linspace(-2, 2, 5)))
    assert np.shape(values) == ((5,) if parsed.variables else ())


def fuzz_input(rng, folder):
    text = rng.choice([mutated, with_other_values])(rng, EVERY_KEY)
    encoding = rng.choice(["utf-8"] * 5 + ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    data = damaged(rng, text.encode(encoding, "replace"))
    yield data
    (folder / "input.toml").write_bytes(data)
    check_round_trip(read_job(folder / "input.toml"), folder)


def fuzz_overrides(rng, folder):
    keys = rng.sample([*KEYS, *SECTIONS, "parameters.omega", "parameters"], rng.randrange(1, 3))
    overrides = [f"{key}={toml_value(rng)}" for key in keys]
    overrides[0] = rng.choice([overrides[0], mutated(rng, overrides[0])])
    yield overrides
    check_round_trip(job_from_text(rng.choice([SMALL, EVERY_KEY]), folder, overrides), folder)


def fuzz_table(rng, folder):
    stream = io.BytesIO()
    np.save(stream, np.ones((3, 2), rng.choice(["f8", "f4", ">i2", "c16", "?", "U1", "O"])))
    data = damaged(
        rng, mutated(rng, stream.getvalue().decode("latin-1")).encode("latin-1", "ignore")
    )
    yield data
    (folder / "table.npy").write_bytes(data)
    table = Table(folder / "table.npy")
    assert table.read().shape == table.shape


def fuzz_import(rng, folder):
    files = {"input.in": NAMELISTS, "V_W_Psi_string.in": EXPRESSIONS}
    name = rng.choice(list(files))
    files[name] = rng.choice([mutated, with_other_values])(rng, files[name])
    yield files[name]
    for name, text in files.items():
        (folder / name).write_bytes(text.encode())
    check_round_trip(job_from_text(import_job(folder).text, folder), folder)


TARGETS = [fuzz_formula, fuzz_formula, fuzz_input, fuzz_overrides, fuzz_table, fuzz_import]


class TooSlow(BaseException):
    """Not an Exception, which a reader could catch."""


def too_slow(*_):
    raise TooSlow(f"over {SECONDS_PER_CASE} s")


def outcome(steps):
    """Finish a case, which has already yielded its data."""
    signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS_PER_CASE)
    try:
        next(steps, None)
    except InputError as error:
        message = str(error)
        assert 10 < len(message) < LONGEST_MESSAGE, "the message is empty or too long"
        assert message.replace("\n", "").isprintable(), f"unprintable: {message!r}"
        return "refused"
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return "accepted"


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    signal.signal(signal.SIGVTALRM, too_slow)
    warnings.simplefilter("error")
    rng, counts, kinds = random.Random(options.seed), collections.Counter(), set()
    deadline = time.monotonic() + options.seconds
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < deadline:
            target = rng.choice(TARGETS)
            steps = target(rng, Path(folder))
            case = next(steps)
            try:
                counts[target.__name__, outcome(steps)] += 1
            except (Exception, TooSlow) as fault:
                counts[target.__name__, "FAULT"] += 1
                frame = traceback.extract_tb(fault.__traceback__)[-1]
                kind = (target.__name__, type(fault).__name__, frame.filename, frame.lineno)
                if kind not in kinds:
                    kinds.add(kind)
                    print(*kind, f"\n  {fault!s:.500}\n  case: {case!a:.3000}", flush=True)
    for (name, result), count in sorted(counts.items()):
        print(f"{name:16}{result:10}{count:9}")
    return 1 if kinds else 0


if __name__ == "__main__":
    sys.exit(main())
