"""Special functions and draws, at the sizes where those of scipy and NumPy go wrong."""
