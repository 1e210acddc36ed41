import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmcl.errors import InputError
from pmcl.files.input import job_from_text, job_to_toml, read_job
from pmcl.model import limits
from support.inputs import EVERY_KEY, SMALL

CLEAN = job_from_text(SMALL, ".")


def refusal(text, *overrides):
    with pytest.raises(InputError) as caught:
        job_from_text(text, ".", overrides)
    return str(caught.value)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_way_of_saving_gives_the_same_job(tmp_path, encoding, newline):
    text = "# Größe in µm …\n" + SMALL.replace('"0.5*x**2"', "“0.5*x**2”").replace("-8", "–8")
    (tmp_path / "a.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert read_job(tmp_path / "a.toml") == CLEAN


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        (" = ", "\t=\t"),
        (" = ", "\u00a0=\u200b "),
        ("particles = 10", "  particles = 1e1"),
        ("particles = 10", 'particles = "10"'),
        ("particles = 10", "particles = 010"),
        ("contact = 0.5", "contact = 0.5d0"),
        ("contact = 0.5", 'contact = .5 # it\'s "g"'),
        ("until = 2.0", "until = 2."),
        ("until = 2.0", 'until = "2*sin(pi/2)"\nprune = True'),
        ("[128]", "128"),
        ("[[-8, 8]]", "[−8, +8]"),
        ("[[-8, 8]]", "[\n  [-8, 8],  # x\n]\nboundary = ' Ｏpen '"),
        ('"0.5*x**2"', "‘0.5d0*x^2’"),
        ('"0.5*x**2"', '"""\n0.5 *\n  x²"""'),
        ("[system]", "```toml\n[ system ]  # the bosons"),
    ],
)
def test_any_way_of_typing_gives_the_same_job(clean, typed):
    assert clean in SMALL
    assert job_from_text(SMALL.replace(clean, typed), ".") == CLEAN


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("contact = 0.5", "contact = 0,5", "line 4: system.contact: .*decimal comma"),
        ("contact = 0.5", "contct = 0.5", "line 4: .*Did you mean contact"),
        ("contact = 0.5", "contact =", "line 4: .*value is missing"),
        ("contact = 0.5", "contact = 0.5 ! g", "line 4: .*comment starts with #"),
        ("contact = 0.5", "contact: 0.5", "line 4: .*has no ="),
        ("contact = 0.5", "until = 1", r"line 4: .*belongs under \[evolve\]"),
        ("contact = 0.5", "trap = 1", "line 4: system.trap: already given on line 3"),
        ("particles = 10", "particle = 10", "line 2: .*Did you mean particles"),
        ("particles = 10", "particles = 1.000", "line 2: .*could be 1 or 1000"),
        ("particles = 10", "particles = 1e12", "line 2: .*over the limit"),
        ("particles = 10", "particles = " + "9" * 5000, "line 2: .*too long"),
        ("particles = 10", "", "line 1: system.particles: missing"),
        ('"0.5*x**2"', "0.5*x**2", "line 3: .*in quotes"),
        ('"0.5*x**2"', '"2x"', r"line 3: .*2\*x"),
        ('"0.5*x**2"', '"0.5*x**2', "line 3: .*not closed"),
        ('"0.5*x**2"', '"9**9**9"', "line 3: .*too large"),
        ('"0.5*x**2"', r'"C:\Users\trap.npy"', "line 3: .*backslash"),
        ('"0.5*x**2"', r'"data\trap.npy"', "line 3: .*backslash"),
        ("[128]", "[2,048]", "line 7: .*thousands"),
        ("[128]", "[128", "line 7: .*brackets"),
        ("[128]", "[" * 10_000 + "]" * 10_000, "line 7: .*nesting"),
        ("[[-8, 8]]", "(-8, 8)", "line 8: .*square brackets"),
        ("[grid]", "[gird]", "line 6: .*Did you mean grid"),
        ("[grid]", "[grid", "line 6: .*not a header"),
        ("[grid]", "[[grid]]", "line 6: .*single brackets"),
        ("[system]", "a" + ".a" * 20_000 + " = 1\n[system]", "line 1: .*too long"),
    ],
    ids=lambda text: text[:24],
)
def test_one_mistake_gives_one_message_with_its_line(clean, typed, message):
    found = refusal(SMALL.replace(clean, typed))
    assert re.search(message, found)
    assert "\n" not in found
    assert len(found) < 400


def test_all_mistakes_are_reported_together_and_none_twice():
    text = """\
[parameters]
g = 0,5
[system]
particles = 3
trap = "x*y"
contact = "2*g"
pair = "exp(-rr)"
[grid]
points = 8
extent = [-1, 1]
boundary = "wall"
[initial]
occupations = [1, 1]
[evolve]
untill = 2
"""
    assert re.findall(r"line (\d+):", refusal(text)) == ["2", "5", "7", "11", "13", "15"]


def test_a_flood_of_mistakes_is_cut_short():
    assert refusal("junk\n" * 100_000).count("\n") == limits.MISTAKES_SHOWN


def test_what_is_no_input_file_is_refused(tmp_path):
    for data, cause in [
        (b"#" * (limits.FILE_BYTES + 1), "over the limit"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\1", "not plain text"),
        (b"", r"\[system\] is missing"),
        (SMALL.replace("x**2", "x²").encode("cp1252"), "line 3: .*Save the file as UTF-8"),
    ]:
        (tmp_path / "a.toml").write_bytes(data)
        with pytest.raises(InputError, match=cause):
            read_job(tmp_path / "a.toml")
    for path in (tmp_path, tmp_path / "absent.toml"):
        with pytest.raises(InputError, match="cannot be read"):
            read_job(path)


def test_parameters_serve_everywhere_and_in_any_order():
    text = SMALL.replace("0.5*x**2", "ω*drive*x").replace("[[-8, 8]]", '["-L", "L"]')
    job = job_from_text(f'{text}[parameters]\nL = "2*ω"\nω = 3\ndrive = "1 + t"', ".")
    assert job.grid.extent == ((-6, 6),)
    assert job.system.trap(x=2, t=1) == 12


@pytest.mark.parametrize(
    ("table", "cause"),
    [('a = "b"\nb = "a"', "a circle"), ("t = 1", "already has a meaning"), ("a-b = 1", "letters")],
)
def test_bad_parameters_are_refused(table, cause):
    assert cause in refusal(f"{SMALL}[parameters]\n{table}")


def test_paths_start_from_the_input_files_folder(tmp_path):
    folder = tmp_path / "my jobs"
    (folder / "my data" / "first run").mkdir(parents=True)
    np.save(folder / "my data" / "trap #1.npy", np.arange(128))
    text = SMALL.replace('"0.5*x**2"', r"'my data\trap #1.npy'")
    (folder / "a.toml").write_text(f'{text}[initial]\nfile = "my data/first run"\norbitals = 3')
    job = read_job(folder / "a.toml")
    assert job.system.trap.read()[5] == 5
    assert (job.initial.file, job.initial.orbital_count) == (folder / "my data" / "first run", 3)
    with pytest.raises(InputError, match=r"--set initial.file: .*run #2 does not exist"):
        read_job(folder / "a.toml", ["initial.file=run #2"])


def test_a_superposition_may_be_an_array_of_tables():
    text = SMALL + "[[initial.superposition]]\noccupations = [10]\n" * 2
    assert len(job_from_text(text, ".").initial.superposition) == 2
    assert "line 16: initial.superposition[1].amplitude" in refusal(text + 'amplitude = "q"')


def test_overrides_take_values_as_a_shell_leaves_them():
    overrides = [
        "parameters.omega=2",
        "system.trap=omega*x^2*(x<=3)",
        "system.contact='t'",
        "evolve.until = 1",
        "evolve.until=1d1",
        "grid.boundary=walls",
        "output.observables=[g1,g2]",
        "initial.orbitals=[max(x,0),x^2]",
        "output.regions.right=x>0",
    ]
    job = job_from_text(EVERY_KEY, ".", overrides)
    assert (job.system.trap(x=3), job.system.contact(t=5), job.evolve.until) == (18, 5, 10)
    assert job.grid.boundary == ("walls",) * 3
    assert job.output.observables == ("g1", "g2")
    assert [orbital(x=-2) for orbital in job.initial.orbitals] == [0, 4]
    assert list(job.output.regions) == ["left", "right"]
    assert job_from_text(SMALL, ".", ["adapt.tolerance=0.1"]).adapt.tolerance == 0.1


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("evolve.untl=3", "--set evolve.untl: .*Did you mean until"),
        ("until=3", "Write evolve.until"),
        ("omega=3", "Write parameters.omega"),
        ("parameters.omgea=3", "Did you mean omega"),
        ("evolve.until", "KEY=VALUE"),
        ("evolve.until=", "KEY=VALUE"),
        ("evolve.until=2,5", "decimal comma"),
        ("evolve.until.x=1", "cannot hold keys"),
        ("evolve.until=3\n[adapt]\ntolerance=9", "--set evolve.until"),
    ],
)
def test_a_bad_override_is_refused(override, message):
    assert re.search(message, refusal(EVERY_KEY, override))


@given(
    st.integers(0, len(EVERY_KEY)),
    st.integers(0, 5),
    st.text(st.sampled_from("[]{}\"'=,.#\n\\ 0e-") | st.characters(), max_size=4),
)
def test_any_edit_is_refused_or_gives_a_job_that_can_be_saved(start, length, scrap):
    try:
        job = job_from_text(EVERY_KEY[:start] + scrap + EVERY_KEY[start + length :], Path())
    except InputError as error:
        assert str(error).replace("\n", "").isprintable()
    else:
        assert job_from_text(job_to_toml(job), Path()) == job
