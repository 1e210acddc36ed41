"""An MCTDHB job's [initial]."""

import os
import re
from pathlib import Path
from typing import Any

from pmcl.errors import InputError
from pmcl.files.mctdhb.expressions import FILE, Expressions, translated
from pmcl.files.mctdhb.hamiltonian import absent_axes, compiled_in
from pmcl.files.mctdhb.namelists import Namelists
from pmcl.model import limits
from pmcl.model.wording import shown

EARLIER_RUN = "earlier-run"

# The package's own orbitals are these factors times exp(−r²/2).
_FACTORS = {
    2: "1 y x x*y x*y^2 x^2*y x^3*y x*y^3 x^3*y^2 x^2*y^3 x^4*y".split(),  # noqa: SIM905
    3: ["1", "x", "y", "z", "x*y*z"],
}


def initial_table(
    folder: Path, keys: Namelists, expressions: Expressions, job: str, notes: list[str]
) -> dict[str, Any]:
    """`job` is "relax", "forward" or "backward"."""
    count, guess = keys.take("Morb", int), keys.take("GUESS", str, "HAND").strip()
    if not 1 <= count <= limits.ORBITALS:
        raise InputError(f"input.in: Morb is {shown(count)}. Give 1 to {limits.ORBITALS}.")
    if guess == "HAND":
        table = _orbitals(keys, expressions, count, job, notes)
        return table | _fock_states(expressions, count, notes)
    if guess not in ("DATA", "BINR"):
        raise InputError(f"input.in: GUESS is {shown(guess)}. Give 'HAND', 'DATA' or 'BINR'.")
    if job == "backward":
        raise InputError(
            f"input.in: JOB_PreFac = (0, 1) propagates a saved state (GUESS = '{guess}') backward "
            "in time, and pmcl only goes forward. Its error bound does the work of a run back."
        )
    if guess == "DATA" and "Imprint_MOM" in expressions.formulas:
        _no_imprint("a saved state", job, notes)
    unused = [name for name in expressions.formulas if name not in ("V", "W")]
    _left_out(unused + ["Df_cnf_Fock"] * bool(expressions.fock_states), f"GUESS = '{guess}'", notes)
    if guess == "BINR":
        return _binary_restart(folder, keys.take("Binary_Start_Point_t", float), count, job, notes)
    table = {"orbitals": count}
    for key, name in (("file", "Orb"), ("coefficients", "CIc")):
        file = folder / keys.take(f"Time_Res_{name}_File_Name", str).strip()
        table[key] = str(file)
        if not os.path.exists(file):
            notes.append(f"{file} does not exist. Put it there before the run.")
    return table


def _binary_restart(
    folder: Path, time: float, count: int, job: str, notes: list[str]
) -> dict[str, Any]:
    cause = (
        f"GUESS = 'BINR' starts from t = {time:g} of PSI_bin and CIc_bin, which pmcl cannot read"
    )
    for orbitals in sorted(folder.glob("DATA/orb_R/*time.dat")):
        stamp = orbitals.name.removesuffix("time.dat")
        coefficients = folder / "DATA" / "CIcnf" / f"{stamp}coef.dat"
        is_that_time = re.fullmatch(r"\d+\.\d+", stamp) and abs(float(stamp) - time) < 1e-7
        if is_that_time and coefficients.exists():
            notes.append(
                f"{cause}. The text files of that time are used instead: check that they are from "
                "the same run, since each run in this folder overwrites them."
            )
            return {"orbitals": count, "file": str(orbitals), "coefficients": str(coefficients)}
    if job == "relax":
        notes.append(f"{cause}. The relaxation starts from the trap's lowest states instead.")
        return {"orbitals": count}
    notes.append(
        f"{cause}. Import and run the job that wrote them, and replace {EARLIER_RUN!r} in "
        "initial.file with that run's folder; or name MCTDHB's text file *time.dat of that time."
    )
    return {"orbitals": count, "file": EARLIER_RUN}


def _orbitals(
    keys: Namelists, expressions: Expressions, count: int, job: str, notes: list[str]
) -> dict[str, Any]:
    formulas, dimensions = expressions.formulas, keys.take("DIM_MCTDHB", int)
    given = [name for name in formulas if name.startswith("Psi_")]
    if keys.take("ORB_DIAG", bool, False):
        _left_out(given, "ORB_DIAG, which starts from the trap's lowest states", notes)
        if "Imprint_MOM" in formulas:
            _no_imprint("the trap's lowest states (ORB_DIAG)", job, notes)
        return {"orbitals": count}
    names = [f"Psi_{number}" for number in range(1, count + 1)]
    _left_out([name for name in given if name not in names], f"Morb = {count}", notes)
    variables = absent_axes(dimensions) | {"t": "0"} | ({"r": "x"} if dimensions == 1 else {})
    orbitals = [
        translated(name, formulas[name], variables)
        if name in formulas
        else _shipped_orbital(number, dimensions)
        for number, name in enumerate(names, start=1)
    ]
    if missing := [name for name in names if name not in formulas]:
        notes.append(compiled_in(", ".join(missing), "Guess_PSI.F", "as in initial.orbitals"))
    if "Imprint_MOM" in formulas:
        phase = translated("Imprint_MOM", formulas["Imprint_MOM"], variables)
        sign = "-" if job == "backward" else ""
        orbitals = [f"({orbital})*exp({sign}1j*({phase}))" for orbital in orbitals]
    return {"orbitals": orbitals}


def _shipped_orbital(number: int, dimensions: int) -> str:
    if dimensions == 1:
        return f"x^{number - 1}*exp(-x^2/2)"
    if number <= len(_FACTORS[dimensions]):
        return f"{_FACTORS[dimensions][number - 1]}*exp(-r^2/2)"
    return f"x*y^{number}*exp(-r^2/2)" if dimensions == 2 else f"exp(-{number}*r^2/2)"


def _fock_states(expressions: Expressions, count: int, notes: list[str]) -> dict[str, Any]:
    states = expressions.fock_states
    if not states:
        notes.append(compiled_in("Df_cnf_Fock", "Guess_CI.F", "all in the first orbital"))
        return {}
    for occupations in states:
        if len(occupations) != count:
            raise InputError(
                f"{FILE}: a Df_cnf_Fock has {len(occupations)} occupations, but Morb is {count}. "
                "Make the two equal."
            )
    terms = [{"occupations": list(key), "amplitude": weight} for key, weight in states.items()]
    if len(terms) == 1 and all(weight > 0 for weight in states.values()):
        return {"occupations": terms[0]["occupations"]}
    return {"superposition": terms}


def _no_imprint(target: str, job: str, notes: list[str]) -> None:
    cause = f"pmcl cannot multiply {target} by the phase Imprint_MOM"
    if job != "relax":
        raise InputError(f"{FILE}: {cause}. Give the orbitals as Psi_1, Psi_2, …, or remove it.")
    notes.append(f"{cause}, so the relaxation starts without it.")


def _left_out(names: list[str], reason: str, notes: list[str]) -> None:
    if names:
        notes.append(f"{', '.join(names)}: left out, as unused with {reason}.")
