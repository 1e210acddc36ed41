"""Former home."""

from pmcl.basis.grid.decomposition import local_points as local_points
from pmcl.terms.sums.footprint import workspace_bytes as workspace_bytes
