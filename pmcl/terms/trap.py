"""The external potential."""

from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from pmcl.basis.grid.mesh import Mesh
from pmcl.model.formulas.formula import Formula
from pmcl.model.formulas.table import Table
from pmcl.model.values import formula_or_table
from pmcl.terms.term import ZERO, Potential


class Trap(Potential):
    """V(x, t).

    Attributes:
        trap: V, an energy, in x, y, z, r and t; or an array on the grid, or its .npy or HDF5 file.
    """

    trap: Annotated[Formula | Table, PlainValidator(formula_or_table(*"xyzrt", real=True))] = ZERO
    example = 'trap = "0.5*r**2 + t*x"'

    def shape(self, mesh: Mesh, t: float) -> np.ndarray:
        return mesh.evaluate(self.trap, t)
