"""Under a launcher, with N and M: prints each rank's messages and bytes as PETSc logs them."""

import json
import sys

import numpy as np

from pmcl.fock.space import FockSpace
from pmcl.parallel.backend import load_petsc
from pmcl.parallel.comm import world


def main() -> None:
    particles, orbitals = map(int, sys.argv[1:])
    comm, petsc = world(), load_petsc()
    if petsc is None:
        sys.exit("This check needs PETSc. `pmcl doctor` says what is missing.")
    petsc.Log.begin()
    space = FockSpace(particles, orbitals, comm)
    vector = space.zeros()
    action = space.action(None, np.ones((orbitals,) * 4))
    passes = {
        "action": lambda: action(vector),
        "monitor": lambda: space.density_matrices(vector, with_triples=True),
    }
    logged = {}
    for name, run in passes.items():
        run()  # Building the scatter sends messages too.
        with petsc.Log.Event(name) as event:
            run()
        figures = event.getPerfInfo()
        logged[name] = comm.allgather([int(figures["numMessages"]), int(figures["messageLength"])])
    if comm.is_root:
        print("logged:", json.dumps(logged))


if __name__ == "__main__":
    main()
