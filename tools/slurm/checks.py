"""Submits the templates in jobs/ to a private Slurm. tools/slurm-check starts this."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path

import h5py
import numpy as np
import psutil
from cluster import command, finished, private_slurm, wait_until

# A displaced cloud in a harmonic trap: its centre follows 0.5 cos t at any M and interaction.
INPUT = """\
[system]
particles = 8
trap = "0.5*x**2"
pair = "0.4*exp(-2*r**2)"
[grid]
points = 64
extent = [-8, 8]
[relax]
orbitals = 3
trap = "(x - 0.5)**2"
[evolve]
until = 2.0
every = 0.5
"""
POSITIONS = np.linspace(-8, 8, 64, endpoint=False)
TOLERANCE = 1e-6

# Slurm looks at time limits every 30 s, so this signal comes 10 to 40 s after each start.
SHORT_LIMIT = ("--time=5", "--signal=USR1@260")
REQUEUED_RUN_SECONDS = 70


class Desk:
    """A folder with the input, in which jobs are submitted and their results read."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.input = folder / "my input.toml"
        self.input.write_text(INPUT)

    def submit(self, template: str, options: tuple[str, ...], *arguments: object) -> str:
        log = f"--output={self.folder}/job-%j.out"
        return command("sbatch", "--parsable", log, *options, f"jobs/{template}.slurm", *arguments)

    def log(self, job: str) -> str:
        return (self.folder / f"job-{job}.out").read_text()

    def completed(self, job: str) -> dict[str, str]:
        fields = finished(job)
        assert (fields["JobState"], fields["ExitCode"]) == ("COMPLETED", "0:0"), fields
        return fields

    def reference(self, *settings: str) -> Path:
        """The same input as one process, outside Slurm."""
        folder = self.folder / "-".join(("reference", *settings))
        if not folder.exists():
            command("pmcl", "run", self.input, "-o", folder, *(f"--set={x}" for x in settings))
        return folder

    def compare(self, folder: Path, ranks: int, *settings: str) -> str:
        found, expected = read(folder), read(self.reference(*settings))
        assert (found["ranks"], found["status"]) == (ranks, expected["status"]), found
        names = ("time", "energy", "occupations", "density")
        difference = max(np.abs(found[name] - expected[name]).max() for name in names)
        assert difference < TOLERANCE, difference
        return f"{ranks} ranks differ from one process by {difference:.0e}"


def read(folder: Path) -> dict:
    with h5py.File(folder / "results.h5") as file:
        return dict(file.attrs) | {name: data[()] for name, data in file["evolve"].items()}


def one_node(desk: Desk) -> str:
    folder = desk.folder / "one node"
    desk.completed(desk.submit("one-node", (), desk.input, folder))
    return desk.compare(folder, 2)


def many_nodes(desk: Desk) -> str:
    folder = desk.folder / "many-nodes"
    options = ("--ntasks-per-node=2",)
    job = desk.submit("many-nodes", options, desk.input, folder)
    desk.completed(job)
    assert "4 on 2 node(s)" in desk.log(job)
    return desk.compare(folder, 4)


def tcp(desk: Desk) -> str:
    folder = desk.folder / "tcp"
    only_tcp = {"pml": "ob1", "btl": "self,tcp", "coll": "^sm", "btl_base_verbose": "30"}
    variables = [f"OMPI_MCA_{name}={value}" for name, value in only_tcp.items()]
    submit = ("sbatch", "--parsable", f"--output={desk.folder}/job-%j.out", "jobs/one-node.slurm")
    job = command("env", *variables, *submit, desk.input, folder)
    desk.completed(job)
    log = desk.log(job)
    assert re.search(r"btl: ?tcp.*connect.*127\.0\.0\.1", log)
    assert set(re.findall(r"Using (\w+) btl for send", log)) == {"self", "tcp"}
    return desk.compare(folder, 2)


def bare_srun(desk: Desk) -> str:
    folder = desk.folder / "bare-srun"
    words = ["srun", "--mpi=none", "--ntasks=2", "pmcl", "run", desk.input, "-o", folder]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and done.stderr.count("--mpi=pmix") == 1, done.stderr
    assert not folder.exists()
    return "refused once, with the cure"


def interactive(desk: Desk) -> str:
    """A shell from `srun --pty` is one process, and an srun typed in it is several."""
    typed = "pmcl doctor; srun --overlap --mpi=none --ntasks=2 pmcl doctor"
    shell = ["srun", "--mpi=none", "--ntasks=2", "--pty", "bash", "-c"]
    shell.append(f"if ((SLURM_PROCID == 0)); then {typed}; fi; true")
    output = command("script", "--quiet", "--command", shlex.join(shell), os.devnull)
    assert output.count("none in use") == output.count("each finds itself alone") == 1, output
    return "the shell ran alone, and the srun without MPI was refused"


def sweep(desk: Desk) -> str:
    folder, values = desk.folder / "sweep", ("0.1", "0.2*exp(-t)")
    job = desk.submit("sweep", ("--array=0-1%1",), desk.input, folder, "system.contact", *values)
    verdicts = []
    for index, value in enumerate(values):
        desk.completed(f"{job}_{index}")
        verdicts.append(desk.compare(folder / str(index), 2, f"system.contact={value}"))
    return "; ".join(verdicts)


def _scaling_table(folder: Path, rows: int) -> str:
    assert len((folder / "scaling.csv").read_text().splitlines()) == 1 + rows
    assert (folder / "scaling.png").stat().st_size > 0
    return f"a table of {rows} rank counts, and its plot"


def scaling(desk: Desk) -> str:
    folder = desk.folder / "scaling"
    desk.completed(desk.submit("scaling", ("--nodes=2",), "strong", folder, "--particles=12"))
    return _scaling_table(folder, 3)


def scaling_jobs(desk: Desk) -> str:
    folder = desk.folder / "scaling-jobs"
    study = ("strong", "--particles=12", "--ranks", 1, 2, "-o", folder, "--slurm")
    command(sys.executable, "tools/scaling", *study)
    for job in command("bash", folder / "submit.sh").split():
        desk.completed(job)
    return _scaling_table(folder, 2)


def _time_that_takes(desk: Desk, seconds: float) -> int:
    """The physical time that two ranks cover in so many seconds, on this machine."""
    took = []
    for until in (1, 41):
        began = time.monotonic()
        run = ("run", desk.input, "-o", desk.folder / f"pace-{until}")
        command("srun", "--mpi=pmix", "--ntasks=2", "pmcl", *run, f"--set=evolve.until={until}")
        took.append(time.monotonic() - began)
    return round(40 * seconds / max(took[1] - took[0], took[1] / 4))


def requeue(desk: Desk) -> str:
    folder, until = desk.folder / "requeue", _time_that_takes(desk, REQUEUED_RUN_SECONDS)
    job = desk.submit("requeue", SHORT_LIMIT, desk.input, folder, f"--set=evolve.until={until}")
    restarts = int(desk.completed(job)["Restarts"])
    assert restarts >= 1 and desk.log(job).count("SIGUSR1") >= restarts
    found = read(folder)
    np.testing.assert_allclose(found["time"], 0.5 * np.arange(2 * until + 1), atol=1e-9)
    centre = found["density"] @ POSITIONS / found["density"].sum(axis=1)
    error = np.abs(centre - 0.5 * np.cos(found["time"])).max()
    assert error < TOLERANCE + 1e-8 * until, error  # The default accuracy, per unit time.
    return (
        f"signalled and requeued {restarts} time(s); centre of mass to {error:.0e} at t ≤ {until}"
    )


def cancel(desk: Desk) -> str:
    folder = desk.folder / "cancel"
    job = desk.submit("requeue", (), desk.input, folder, "--set=evolve.until=10000")
    wait_until((folder / "results.h5").exists, "the run to start")
    time.sleep(10)
    command("scancel", job)
    fields = finished(job)
    assert (fields["JobState"], fields["Restarts"]) == ("CANCELLED", "0"), fields
    with h5py.File(folder / "state.h5") as file:
        reached = file.attrs["time"]
    assert "SIGTERM" in desk.log(job) and reached > 0
    return f"checkpoint at t = {reached:.3g}, and not requeued"


def exit_codes(desk: Desk) -> str:
    """The first rank to exit with 3 or 75 has Slurm end the others, which must not change it."""
    for code, option in ((3, "--set=relax.max_iterations=1"), (75, "--wall-time=1")):
        folder = desk.folder / f"exit-{code}"
        job = desk.submit("many-nodes", ("--ntasks-per-node=1",), desk.input, folder, option)
        assert finished(job)["ExitCode"] == f"{code}:0", desk.log(job)
    return "3 and 75 are the job's own"


def dead_rank(desk: Desk) -> str:
    folder = desk.folder / "dead-rank"
    options = ("--ntasks-per-node=1", "--time=3")
    job = desk.submit("many-nodes", options, desk.input, folder, "--set=evolve.until=10000")
    wait_until((folder / "state.h5").exists, "the first checkpoint")
    (second_rank,) = (
        process
        for process in psutil.process_iter(["cmdline"])
        if str(folder) in (process.info["cmdline"] or ())
        and process.environ().get("SLURM_PROCID") == "1"
    )
    second_rank.kill()
    assert finished(job)["JobState"] == "FAILED", desk.log(job)
    return "the job ended before its time limit"


CHECKS = {
    check.__name__.replace("_", "-"): check
    for check in (
        one_node,
        many_nodes,
        tcp,
        bare_srun,
        interactive,
        sweep,
        scaling,
        scaling_jobs,
        requeue,
        cancel,
        exit_codes,
        dead_rank,
    )
}


def main(names: list[str]) -> int:
    if unknown := set(names) - set(CHECKS):
        sys.exit(f"No such check: {', '.join(unknown)}. There are: {', '.join(CHECKS)}.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # The daemons must still be stopped.
    folder = Path(tempfile.mkdtemp(prefix="pmcl-slurm-"))
    folder.chmod(0o755)  # munged wants a path to its socket that everyone can follow.
    failures = 0
    with private_slurm(folder / "slurm"):
        desk = Desk(folder)
        for name in names or CHECKS:
            began = time.monotonic()
            try:
                verdict = f"ok: {CHECKS[name](desk)}"
            except Exception:
                verdict = f"FAILED\n{traceback.format_exc()}"
                failures += 1
            print(f"{name:12} {time.monotonic() - began:4.0f} s  {verdict}", flush=True)
    if failures:
        print(f"The jobs' logs are in {folder}.")
    else:
        shutil.rmtree(folder)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
