"""Former home."""

from pmcl.terms.sums.interaction import GridInteraction
from pmcl.terms.sums.interaction import is_singular as is_singular

Interaction = GridInteraction
