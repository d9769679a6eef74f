"""Numerical routes: plain functions on arrays."""
