"""`python -m pmcl` is the `pmcl` command."""

import sys

from pmcl.cli import main

sys.exit(main())
