"""The joint density, cdf and sf of a vector of Gamma sums: one numerical route a module."""
