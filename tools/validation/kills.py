"""Does a job that is killed at any moment resume to the uninterrupted result?

    python tools/validation/kills.py [--kills 50] [--seed 1]

Each trial starts a job on 1 to 3 ranks that relaxes, grows M and checkpoints after every step. It
sends SIGKILL to one rank or to all: at a random moment, or at the next write after that moment.
The job then resumes on another rank count. Exits 1 if a file was unreadable or a result differs.
"""

import argparse
import random
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from support.killing import KILLED_JOB, assert_readable, checkpoints_made, kill_during_run
from support.runs import assert_same_series, datasets, finish, start, state_distance

ACCURACY = 1e-6
DRAFTS = (None, None, "state.h5.part", "results.h5.part")


def trial(generator, source, reference, folder):
    ranks = generator.choice((1, 2, 2, 3))
    other_ranks = generator.choice([count for count in (1, 2, 3) if count != ranks])
    victim = generator.choice((None, generator.randrange(ranks)))
    checkpoint = generator.randrange(checkpoints_made(reference))
    delay, draft = generator.uniform(0, 0.05), generator.choice(DRAFTS)
    while not kill_during_run(source, folder, ranks, checkpoint, delay, victim, draft):
        checkpoint, delay = checkpoint // 2, delay / 2
    writing = sorted(path.name.removesuffix(".part") for path in folder.rglob("*.part"))
    assert_readable(folder)
    try:
        reached = f"t = {datasets(folder)['time'][-1]:.1f}"
    except KeyError:
        reached = "relaxing"
    resumed = start("resume", folder, "--set", "output.checkpoint_every=600", ranks=other_ranks)
    code, output = finish(resumed)
    assert code == 0, output
    assert_same_series(folder, reference, ACCURACY)
    distance = state_distance(folder, reference, 3)
    assert distance < ACCURACY, f"the state is off by {distance:.1e}"
    killed = "all" if victim is None else f"rank {victim}"
    line = f"{ranks} -> {other_ranks}  {killed:7} {reached:9} {distance:8.1e}  {' '.join(writing)}"
    return line, bool(writing), distance


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    failures, in_writes, worst = 0, 0, 0.0
    with tempfile.TemporaryDirectory() as scratch:
        source, reference = Path(scratch, "job.toml"), Path(scratch, "whole")
        source.write_text(KILLED_JOB)
        code, output = finish(start("run", source, "-o", reference))
        assert code == 0, output
        print("     ranks   killed  reached   distance  was writing")
        for number in range(options.kills):
            generator = random.Random(f"{options.seed}-{number}")
            try:
                line, was_writing, distance = trial(
                    generator, source, reference, Path(scratch, str(number))
                )
                in_writes, worst = in_writes + was_writing, max(worst, distance)
            except (AssertionError, OSError) as error:
                failures, line = failures + 1, f"FAILED: {error}"
            print(f"{number:3}  {line}", flush=True)
    print(
        f"{options.kills - failures} of {options.kills} resumed to the uninterrupted state, "
        f"within {worst:.1e}; {in_writes} were killed during a write."
    )
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
