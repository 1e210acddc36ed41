"""The model's counts against the messages that PETSc logs in real runs."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.harness.processes import launched, measure
from benchmarks.harness.table import table

from .counts import Pass
from .model import COMPLEX_BYTES, PASSES

LOGGER = Path(__file__).with_name("logged_traffic.py")
HEADER = ("ranks", "pass", "messages", "predicted", "bytes", "predicted", "every rank agrees")


def check_counts(
    particles: int, orbitals: int, rank_counts: Sequence[int], launcher: str
) -> tuple[str, bool]:
    """A table of sums over the ranks, and whether each rank's own figures were the model's."""
    rows = []
    for ranks in rank_counts:
        command = [sys.executable, str(LOGGER), str(particles), str(orbitals)]
        output = measure(launched(launcher, ranks, command)).output
        logged = json.loads(output.partition("logged: ")[2].splitlines()[0])
        for name, (order, trips) in PASSES.items():
            # PETSc logs a message at both ends.
            predicted = [
                [
                    trips * (rank.sources + rank.readers),
                    trips * (rank.fetched + rank.served) * COMPLEX_BYTES,
                ]
                for rank in Pass(particles, orbitals, ranks, order).traffic(list(range(ranks)))
            ]
            sums = [
                sum(rank[column] for rank in figures) // 2
                for column in (0, 1)
                for figures in (logged[name], predicted)
            ]
            rows.append((ranks, name, *sums, "yes" if logged[name] == predicted else "NO"))
    return table(HEADER, rows), all(row[-1] == "yes" for row in rows)
