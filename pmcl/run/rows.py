"""One row of results from one state."""

from functools import cache

import numpy as np

from pmcl.analysis.observer import Observer
from pmcl.files.tables import Layout, Row
from pmcl.method.hamiltonian import Hamiltonian
from pmcl.method.state import State
from pmcl.model.job import Job
from pmcl.parallel.timer import timed
from pmcl.run.layouts import layout_of
from pmcl.space.mesh import Mesh


class RowMaker:
    """Measures what `[output]` asks for. Fields on the grid stay cut across the ranks."""

    def __init__(
        self,
        job: Job,
        hamiltonian: Hamiltonian,
        initial: State | None = None,
        other: State | None = None,
    ) -> None:
        self.layout = cache(lambda group, orbitals: layout_of(group, job, orbitals))
        self._observer = Observer(hamiltonian, job.output, initial, other)

    def measure(self, group: str, state: State, t: float, known: Row) -> tuple[Layout, Row]:
        """`known` has the values that the solver supplies. Collective."""
        layout = self.layout(group, state.orbital_count)
        with timed("output"):
            values = known | self._observer.measure(state, t)
            values["orbitals"] = state.orbital_count
            if "occupations" not in values:
                values["occupations"] = state.densities.occupations
            if any(dataset.name == "density" for dataset in layout.datasets):
                values["density"] = state.density()
        return layout, {dataset.name: values[dataset.name] for dataset in layout.datasets}


def whole_row(mesh: Mesh, layout: Layout, row: Row) -> Row:
    """The row with its fields gathered. They are whole on the root alone. Collective."""
    whole = dict(row)
    for dataset in layout.datasets:
        if dataset.on_grid:
            count = np.prod(dataset.shape[: -mesh.grid.dimensions], dtype=int)
            fields = mesh.gather(row[dataset.name].reshape(count, mesh.local_size))
            whole[dataset.name] = None if fields is None else fields.reshape(dataset.shape)
    return whole
