"""A study as Slurm jobs: one per rank count, and one that reports when they have ended."""

import math
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.harness.processes import launched, pmcl_run

from pmcl.errors import InputError

from .study import Study

SCALING = Path(__file__).resolve().parents[1] / "scaling"


def check_directives(directives: Sequence[str]) -> None:
    for directive in directives:
        if not directive.startswith("-") or not directive.isprintable():
            raise InputError(
                f"--sbatch: {directive!r} is not one option. Write --sbatch=--partition=NAME."
            )


def _write_job(path: Path, directives: Sequence[str], command: Sequence[str]) -> None:
    header = [f"--job-name=pmcl-{path.stem}", f"--output={path.stem}.log", *directives]
    lines = ["#!/bin/bash", *(f"#SBATCH {line}" for line in header), ""]
    lines += [
        "export SLURM_KILL_BAD_EXIT=1 # A dead rank ends the step.",
        shlex.join(command),
    ]
    path.write_text("\n".join(lines) + "\n")


def write_jobs(
    study: Study,
    folder: Path,
    launcher: str,
    ranks_per_node: int | None,
    directives: Sequence[str],
) -> Path:
    """Returns the script that submits them. The user's directives come last, so they prevail."""
    folder = folder.resolve()
    for point in study.points:
        resources = [f"--ntasks={point.ranks}", "--time=00:30:00", "--exclusive"]
        if ranks_per_node:
            resources += [
                f"--nodes={math.ceil(point.ranks / ranks_per_node)}",
                f"--ntasks-per-node={min(ranks_per_node, point.ranks)}",
            ]
        run = [*pmcl_run(study.input, folder / point.name, point.overrides), "--overwrite"]
        job = folder / f"{point.name}.slurm"
        _write_job(job, [*resources, *directives], launched(launcher, point.ranks, run))
    report = [sys.executable, str(SCALING), "report", str(folder)]
    _write_job(folder / "report.slurm", ["--ntasks=1", "--time=00:05:00", *directives], report)
    script = folder / "submit.sh"
    script.write_text(
        f"""#!/bin/bash
# Submits the study, and prints the jobs' ids. The last job makes the table and the plot.
set -euo pipefail
cd "$(dirname "$0")"
after=afterany
for name in {" ".join(point.name for point in study.points)}; do
    id=$(sbatch --parsable "$name.slurm")
    echo "${{id%%;*}}"
    after+=":${{id%%;*}}"
done
sbatch --parsable --dependency="$after" report.slurm
"""
    )
    script.chmod(0o755)
    return script
