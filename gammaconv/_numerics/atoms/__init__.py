"""From a continuous Thorin measure, or from many atoms, to a few atoms."""
