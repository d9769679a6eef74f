"""Gamma convolutions close to a known law."""
