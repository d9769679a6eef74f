"""Envelopes for the tail sampler: for a sum of atoms, and for any law that can be tilted."""
