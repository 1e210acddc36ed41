"""Ways to apply an interaction to a field on the grid."""
