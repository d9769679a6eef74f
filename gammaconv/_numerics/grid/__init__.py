"""Sums of claims with terms, which have no cgf in closed form, on a grid."""
