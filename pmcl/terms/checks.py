"""Former home."""

from pmcl.terms.sums.checks import check_on_grid as check_on_grid
