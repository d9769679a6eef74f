"""From a cumulant generating function to densities, tails and quantiles."""
