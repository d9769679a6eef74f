"""One tail probability from each of many sums of chi-squares."""
