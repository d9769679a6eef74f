"""What the dates of the rows show: the number of claims in a year, and trends."""
