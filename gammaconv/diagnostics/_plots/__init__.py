"""Plots of a model beside its data."""
