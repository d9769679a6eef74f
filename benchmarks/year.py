"""A year under terms: beside the exact route, a plain simulation, and the package ``aggregate``."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from benchmarks._tools import best_time, print_table, timed
from benchmarks._years import mean_count, random_year, simulated_figures
from gammaconv import GammaConvolution, bases, datasets, estimation
from gammaconv.insurance import Layer, Year

_LEVEL = 0.995
_POLICY = Layer(1e6, on="Loss")
_TREATY = Layer(5e5, 5e5, on="Loss", pro_rata="ALAE", reinstatements=2)
# It changes no claim that is ever drawn, and leaves no exact route.
_OUT_OF_REACH = Layer(1e30, on=0)
_SIMULATED_CLAIMS = 10_000_000


def _fitted(**options: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        limits = datasets.loss_alae_limits()
        return estimation.fit(datasets.loss_alae(), limits=limits, rng=0, **options).distribution


def _figures(year: Year, **options: Any) -> tuple[Any, bool]:
    """Return the figures of a new year with the same arguments, and whether they warned."""
    fresh = Year(year.claim, year.counts, year.policies, year.treaties, year.above)
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        return fresh.figures(_LEVEL, **options), bool(found)


def _percent(errors: Any) -> float:
    return 100 * float(np.abs(errors).max())


def _beside_the_exact_route(claim: Any) -> None:
    claims = {"Gamma": (claim, [0.01, 1, 200, 1e6])}
    for base in (bases.InverseGaussian(), bases.PoissonGamma()):
        claims[type(base).__name__] = _fitted(base=base), [200]
    rows = []
    for name, (law, counts) in claims.items():
        for count in counts:
            exact = Year(law, count).figures(_LEVEL).gross
            (found, warned), seconds = timed(partial(_figures, Year(law, count, [_OUT_OF_REACH])))
            errors, stated = found.gross / exact - 1, found.errors["gross"]
            rows.append(
                {
                    "base": name,
                    "claims a year": f"{count:g}",
                    "VaR and TVaR, %": _percent(errors[0, 1:]),
                    "stated, %": _percent(stated[0, 1:]),
                    "parts of TVaR, %": _percent(errors[1:, 2]),
                    "parts of VaR, %": _percent(errors[1:, 1]),
                    "warned": warned,
                    "seconds": seconds,
                }
            )
    print_table("Errors of the draws at 99.5% on Loss-ALAE, where an exact route exists", rows)


def _beside_simulation(claim: Any) -> None:
    """Simulate for some seconds, and scale that time by the squared ratio of the errors."""
    years = {
        "a policy limit": Year(claim, 200, [_POLICY]),
        "and a reinstated treaty": Year(claim, 200, [_POLICY], [_TREATY]),
        "the same for 5 claims": Year(claim, 5, [_POLICY], [_TREATY]),
    }
    rows = []
    for name, year in years.items():
        view, promised = ("net", [0.005] * 2) if year.treaties else ("gross", [0.002, 0.004])
        size = min(int(_SIMULATED_CLAIMS / mean_count(year)), 1_000_000)
        simulated, simulating = timed(partial(simulated_figures, year, _LEVEL, size))
        (found, _), seconds = timed(partial(_figures, year))
        values, (expected, noise) = getattr(found, view), simulated[view]
        # Both sides count three standard errors.
        theirs, ours = 3 * noise / values, found.errors[view]
        ratios = np.append(theirs[0, 1:] / ours[0, 1:], theirs[1:, 2] / ours[1:, 2])
        short = np.append(theirs[0, 1:] / promised[0], theirs[1:, 2] / promised[1])
        rows.append(
            {
                "terms": name,
                "VaR": f"{values[0, 1]:,.0f}",
                "simulated": f"{expected[0, 1]:,.0f} ± {noise[0, 1]:,.0f}",
                "largest gap, standard errors": float(np.abs((values - expected) / noise).max()),
                "seconds": seconds,
                "simulation's seconds": simulating,
                "speed-up at the promise": f"{simulating * short.max() ** 2 / seconds:,.0f}",
                "at our stated one, on its best figure": (
                    f"{simulating * ratios.min() ** 2 / seconds:,.0f}"
                ),
            }
        )
    print_table("Loss-ALAE at 99.5%, beside NumPy claim by claim", rows)


def _aggregate(program: str, **grid: Any) -> np.ndarray:
    from aggregate import build

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        law = build(f"agg Year {program}", **grid)
        return np.array([law.q(_LEVEL), law.tvar(_LEVEL)])


def _beside_aggregate() -> None:
    """One cover, since ``aggregate`` has no dependent ones. Its finest grid is the reference."""
    claim, policy = GammaConvolution([0.3], [100.0]), Layer(500)
    start = "50 claims 500 xs 0 sev 100 * gamma 0.3"
    cases = {
        "gross": ("gross", [], f"{start} poisson"),
        "net of a layer": (
            "net",
            [Layer(200, 100)],
            f"{start} occurrence net of 200 xs 100 poisson",
        ),
        "ceded, annual terms": (
            "ceded",
            [Layer(200, 100, annual_deductible=200, annual_limit=2000)],
            f"{start} occurrence ceded to 200 xs 100 poisson aggregate ceded to 2000 xs 200",
        ),
    }
    rows = []
    for name, (view, treaties, program) in cases.items():
        truth = _aggregate(program, log2=19, bs=1 / 64)
        ours = partial(_figures, Year(claim, 50, [policy], treaties), only=view)
        error = _percent(getattr(ours()[0], view)[0, 1:] / truth - 1)
        # It is told how far to reach, and gets the smallest grid that meets the promised 0.2%.
        grids = ({"log2": k, "bs": 8192 / 2**k} for k in range(8, 19))
        grid = next(g for g in grids if _percent(_aggregate(program, **g) / truth - 1) < 0.2)
        seconds = best_time(ours)
        rows.append(
            {
                "year": name,
                "error, %": error,
                "seconds": seconds,
                "aggregate's error, default grid, %": _percent(_aggregate(program) / truth - 1),
                "speed-up over that": best_time(partial(_aggregate, program)) / seconds,
                "speed-up over its smallest grid for 0.2%": (
                    best_time(partial(_aggregate, program, **grid)) / seconds
                ),
            }
        )
    print_table("One cover's VaR and TVaR at 99.5%, beside aggregate", rows)


def random_years(seeds: range = range(40), claims: int = 2_000_000) -> None:
    """Compare random years with long simulations. This takes some minutes."""
    gaps, n_warned = [], 0
    for seed in seeds:
        year = random_year(np.random.default_rng(seed))
        found, warned = _figures(year)
        n_warned += warned
        size = min(int(claims / mean_count(year)), 1_000_000)
        for view, (expected, noise) in simulated_figures(year, _LEVEL, size).items():
            values = getattr(found, view)
            is_compared = np.isfinite(values) & (noise > 1e-9 * (1 + expected))
            is_compared[1:, 1] = False  # a simulation has too few years at the VaR
            gaps += [*(values - expected)[is_compared] / noise[is_compared]]
    row = {
        "years": len(seeds),
        "that warned": n_warned,
        "figures": len(gaps),
        "root mean square gap": float(np.sqrt(np.mean(np.square(gaps)))),
        "largest": float(np.abs(gaps).max()),
    }
    print_table("Random years beside simulation, in its standard errors", [row])


def run() -> None:
    claim = _fitted()
    _beside_the_exact_route(claim)
    _beside_simulation(claim)
    _beside_aggregate()


if __name__ == "__main__":
    random_years()
