"""Weighted draws of a claim, and the years that they add up to."""
