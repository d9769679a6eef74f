"""Which columns and rows of a table of claims are losses, for files and data frames alike."""
