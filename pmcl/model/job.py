"""Everything that one input file says."""

from collections.abc import Collection, Iterator

from pmcl.model.consistency import conflicts
from pmcl.model.formulas.formula import Formula
from pmcl.model.grid import Grid
from pmcl.model.section import Mistake, Section
from pmcl.model.settings import Adapt, Evolve, Initial, Relax
from pmcl.model.system import System
from pmcl.observables.output import Output

SECTIONS: dict[str, type[Section]] = {
    "system": System,
    "grid": Grid,
    "initial": Initial,
    "relax": Relax,
    "evolve": Evolve,
    "adapt": Adapt,
    "output": Output,
}


class Job(Section):
    """A system on a grid, and what to do with it. `parameters` are those its formulas name."""

    parameters: dict[str, Formula] = {}  # noqa: RUF012 (pydantic copies it)
    system: System
    grid: Grid
    initial: Initial | None = None
    relax: Relax | None = None
    evolve: Evolve | None = None
    adapt: Adapt | None = None
    output: Output = Output()

    def _conflicts(self) -> Iterator[Mistake]:
        sections = {name: getattr(self, name) for name in SECTIONS}
        present = [name for name, section in sections.items() if section is not None]
        yield from missing_sections(present, self.relax, self.output)
        yield from conflicts(**sections)


def missing_sections(
    present: Collection[str], relax: Relax | None, output: Output | None
) -> Iterator[Mistake]:
    """The sections that a job with those `present` still needs."""
    if "relax" not in present and "evolve" not in present:
        yield Mistake((), "there is nothing to do. Add [relax], [evolve] or both.")
    if relax and relax.orbitals == "auto" and "adapt" not in present:
        yield Mistake(
            ("relax", "orbitals"), '"auto" needs a tolerance. Add [adapt] with tolerance = 0.05.'
        )
    if output and output.keep_states and "evolve" not in present:
        yield Mistake(("output", "keep_states"), "these times need [evolve]. Add it, or drop them.")
