"""What the values of a table prove without its names: totals, row numbers, years and dates."""
