"""Only the root warns, so only the root can be asked for a warning."""

from contextlib import nullcontext

import pytest

from pmcl.errors import PmclWarning
from pmcl.parallel.comm import world


def root_warns(match):
    return pytest.warns(PmclWarning, match=match) if world().is_root else nullcontext()
