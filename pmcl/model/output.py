"""The former home of [output], which is now made from the observables."""

from importlib import import_module
from typing import Any

_home = import_module("pmcl.observables.output")
OBSERVABLES: tuple[str, ...] = _home.OBSERVABLES
Output: Any = _home.Output
