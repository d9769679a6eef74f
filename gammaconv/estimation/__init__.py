"""From data, or from a known law, to a Gamma convolution."""
