"""The former home of Dataset."""

from pmcl.observables.declaration import Dataset

__all__ = ["Dataset"]
