"""The rows that a fit reads, in memory or under Dask."""
