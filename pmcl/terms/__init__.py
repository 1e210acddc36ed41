"""The terms of H."""
