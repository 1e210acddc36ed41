"""The former home of Dataset."""

from pmcl.observables.request import Dataset

__all__ = ["Dataset"]
