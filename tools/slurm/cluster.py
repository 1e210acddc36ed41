"""A private Slurm on this host's loopback address, with its own key, ports and state."""

import getpass
import ipaddress
import os
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

NODES = ("node1", "node2")
ENDED = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL", "OUT_OF_MEMORY")

CONFIGURATION = """\
ClusterName=pmcl
SlurmctldHost={host}({address})
SlurmctldPort={port}
SlurmUser={user}
SlurmdUser={user}
# A requeued job waits until its old credential has expired.
AuthInfo=socket={folder}/munge.socket,cred_expire=15
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
SlurmdSpoolDir={folder}/%n
TmpFS={folder}/%n
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=2
ReturnToService=2
MinJobAge=3600
MailProg=/bin/true
{nodes}
PartitionName=all Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""


def command(*words: object) -> str:
    return subprocess.check_output([str(word) for word in words], text=True, timeout=300).strip()


def wait_until(condition: Callable[[], object], what: str, seconds: float = 600) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(1)


def job_fields(job: str) -> dict[str, str]:
    words = command("scontrol", "--oneliner", "show", "job", job).split()
    return dict(word.split("=", 1) for word in words if "=" in word)


def finished(job: str) -> dict[str, str]:
    """Waits for a job's end, and returns what Slurm knows of it."""
    wait_until(lambda: job_fields(job)["JobState"] in ENDED, f"the end of job {job}", 1200)
    return job_fields(job)


def _free_ports(address: str, count: int) -> list[int]:
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server((address, 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]


def _configure(folder: Path) -> None:
    # The daemons listen on whatever address the host's name stands for.
    address = socket.gethostbyname(socket.gethostname())
    if not ipaddress.ip_address(address).is_loopback:
        raise SystemExit(
            f"This host's name stands for {address}, not for a loopback address. As root, run\n"
            "    unshare --uts sh -c 'hostname localhost && tools/slurm-check'"
        )
    host = socket.gethostname().split(".")[0]
    port, *node_ports = _free_ports(address, 1 + len(NODES))
    nodes = "\n".join(
        f"NodeName={name} NodeHostname={host} NodeAddr={address} Port={node_port} CPUs=2 "
        "RealMemory=4000"
        for name, node_port in zip(NODES, node_ports, strict=True)
    )
    for name in ("state", *NODES):
        (folder / name).mkdir(parents=True)
    (folder / "slurm.conf").write_text(
        CONFIGURATION.format(
            host=host,
            address=address,
            port=port,
            user=getpass.getuser(),
            folder=folder,
            nodes=nodes,
        )
    )
    (folder / "munge.key").touch(mode=0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))


@contextmanager
def _daemon(log: Path, *words: str) -> Iterator[None]:
    with log.open("w") as output:
        # In a session of its own, so that Ctrl-C leaves it alive to cancel the jobs.
        process = subprocess.Popen(words, stdout=output, stderr=output, start_new_session=True)
    try:
        yield
    finally:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _nodes_are_idle() -> bool:
    return command("sinfo", "--noheader", "--Node", "--format=%T").split() == ["idle"] * len(NODES)


def _cancel_jobs() -> None:
    command("scancel", "--partition=all")
    wait_until(lambda: not command("squeue", "--noheader"), "the jobs to end", 90)


@contextmanager
def private_slurm(folder: Path) -> Iterator[None]:
    """Within the block, Slurm's commands reach this cluster and no other."""
    _configure(folder)
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
        del os.environ[name]
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    os.environ["SLURM_PMIX_DIRECT_CONN"] = "false"  # It would listen on every address.
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    munge = ("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
    with ExitStack() as stack:
        stack.enter_context(_daemon(folder / "munged.log", *munge))
        wait_until((folder / "munge.socket").exists, f"munged: see {folder}/munged.log", 20)
        stack.enter_context(_daemon(folder / "slurmctld.log", "slurmctld", "-D"))
        for name in NODES:
            stack.enter_context(_daemon(folder / f"{name}.log", "slurmd", "-D", "-N", name))
        wait_until(_nodes_are_idle, f"the nodes: see the logs in {folder}", 60)
        stack.callback(_cancel_jobs)
        yield
