"""Functions that users give: as text, as callables or as tables."""
