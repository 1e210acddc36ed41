"""The manual's pages on the input say what the code does."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import constants

from pmcl.files.input import job_from_text
from pmcl.files.input.writer import toml_text
from pmcl.job import SECTIONS
from pmcl.model.formulas.vocabulary import FUNCTIONS
from pmcl.observables.output import KEYS
from support.inputs import SMALL

DOCS = Path(__file__).parents[2] / "docs"
INPUT = (DOCS / "input.md").read_text(encoding="utf-8")
CONVENTIONS = (DOCS / "conventions.md").read_text(encoding="utf-8")


def examples(page):
    return re.findall(r"```toml\n(.*?)```", page, re.DOTALL)


def documented_defaults(section):
    text = INPUT.split(f"### [{section}]\n")[1].split("\n#")[0]
    rows = re.findall(r"^\| (`.*?) \| (.*?) \|", text, re.MULTILINE)
    return {key: default for keys, default in rows for key in re.findall(r"`(\w+)`", keys)}


@pytest.mark.parametrize("section", SECTIONS)
def test_every_key_is_listed_with_its_default(section):
    kind, listed = SECTIONS[section], documented_defaults(section)
    declared = KEYS if section == "output" else ()  # `pmcl observables` describes these.
    assert set(kind.input_keys()).difference(declared) <= set(listed) <= set(kind.input_keys())
    required = {key for key in listed if kind.model_fields[key].is_required()}
    assert required == {key for key, default in listed.items() if default == "required"}
    plain = kind(**{key: [0, 1] if key == "extent" else 2 for key in required})
    for key, default in listed.items():
        if re.fullmatch(r"`[^`]*`|[0-9.e-]+", default):
            assert plain.replace(**tomllib.loads(f"{key} = {default.strip('`')}")) == plain, key


def test_every_function_is_listed():
    assert set(FUNCTIONS) <= set(re.findall(r"`(\w+)[`(]", INPUT))


@pytest.mark.parametrize("example", examples(INPUT))
def test_the_examples_are_valid(example):
    shown = tomllib.loads(example)
    job = job_from_text(toml_text(tomllib.loads(SMALL) | shown), ".")
    assert all(getattr(job, section) for section in shown)


def test_the_worked_example_agrees_with_si_constants():
    job = job_from_text(examples(CONVENTIONS)[0], ".")
    mass, omega = 86.90918 * constants.atomic_mass, 2 * np.pi * 50
    length, energy = np.sqrt(constants.hbar / (mass * omega)), constants.hbar * omega
    in_3d = 4 * np.pi * constants.hbar**2 * 100.4 * constants.value("Bohr radius") / mass
    tube_area = 2 * np.pi * constants.hbar / (mass * 2 * np.pi * 2000)
    contact = in_3d / tube_area / (energy * length)
    assert job.system.contact() == pytest.approx(contact, rel=1e-7)
    figures = [contact, job.evolve.until, length * 1e6, 1e3 / omega, 1e-6 / length, omega]
    for figure in [*figures, energy / constants.k * 1e9]:
        assert f" {figure:#.4g}" in CONVENTIONS
