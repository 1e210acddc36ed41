"""The functions and classes behind the names of `pmcl`."""
