"""A law on [0, inf) plus one with no lower bound, by quadrature over their own functions."""
