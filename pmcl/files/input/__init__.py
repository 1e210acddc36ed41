"""The TOML input: reading it as people write it, and writing it with its defaults filled in."""

from pmcl.files.input.reader import job_from_text, read_job
from pmcl.files.input.writer import job_to_toml, self_contained

__all__ = ["job_from_text", "job_to_toml", "read_job", "self_contained"]
