"""scipy's Sobol points, with their limit said in our users' words."""

from typing import Any

from gammaconv._support import sizes
from gammaconv._support.types import Seed

# Joe and Kuo's table of direction numbers, which scipy uses, ends here.
_MOST_COORDINATES = 21_201


def sobol_engine(dim: int, bits: int, rng: Seed) -> Any:
    """Return a generator of points with a coordinate for each of a law's independent parts."""
    from scipy.stats import qmc

    check_coordinates(dim)
    return qmc.Sobol(dim, bits=bits, rng=rng)


def check_coordinates(dim: int) -> None:
    """Raise if Sobol points cannot have so many."""
    remedy = "prune the law, take a marginal of fewer columns, or simulate it with rvs"
    sizes.check(dim, _MOST_COORDINATES, "the number of atoms that this figure draws", remedy)
