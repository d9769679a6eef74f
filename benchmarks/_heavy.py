"""Known laws from light to very heavy tails, and the actuary's usual estimate of their tails."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize, special, stats

from gammaconv import MultivariateGammaConvolution, bases
from gammaconv._support.types import FloatArray

Sampler = Callable[[int, np.random.Generator], FloatArray]


def normal_copula(correlation: float, *margins: stats.rv_continuous) -> Sampler:
    """Return margins joined by a normal copula with one correlation."""

    def draw(size: int, rng: np.random.Generator) -> FloatArray:
        common, *own = rng.standard_normal((len(margins) + 1, size))
        levels = special.ndtr(correlation**0.5 * common + (1 - correlation) ** 0.5 * np.array(own))
        return np.transpose(
            [margin.isf(level) for margin, level in zip(margins, levels, strict=True)]
        )

    return draw


def gumbel_copula(theta: float, *margins: stats.rv_continuous) -> Sampler:
    """Return margins joined by Gumbel's copula, whose frailty is a positive stable variable."""

    def draw(size: int, rng: np.random.Generator) -> FloatArray:
        frailty = bases.Stable(1 / theta).sample(np.ones(size), rng)
        depths = (rng.standard_exponential((len(margins), size)) / frailty) ** (1 / theta)
        levels = -np.expm1(-depths)
        return np.transpose(
            [margin.isf(level) for margin, level in zip(margins, levels, strict=True)]
        )

    return draw


def shared_lomax(index: float, *scales: float) -> Sampler:
    """Return exponential columns over one Gamma variable, each of which is then Lomax."""

    def draw(size: int, rng: np.random.Generator) -> FloatArray:
        columns = rng.standard_exponential((size, len(scales))) * scales
        return columns / rng.standard_gamma(index, (size, 1))

    return draw


_GAMMAS = MultivariateGammaConvolution(
    [0.7, 1.2, 2, 1.5, 1], [[2, 1, 1.5], [0, 1, 0.5], *np.diag([1, 0.5, 1])]
)
LAWS: dict[str, Sampler] = {
    "Gamma": lambda size, rng: _GAMMAS.rvs(size, rng=rng),
    "Weibull 0.6": normal_copula(0.4, *[stats.weibull_min(0.6)] * 2),
    "lognormal": normal_copula(
        0.5, stats.lognorm(1.5), stats.lognorm(1, scale=2), stats.lognorm(1.25)
    ),
    "Burr": normal_copula(0.3, stats.burr12(1.3, 2), stats.lognorm(0.8, scale=0.3)),
    "Lomax 2.5": shared_lomax(2.5, 1, 2, 3),
    "Lomax 1.8": normal_copula(0.4, stats.lomax(1.8), stats.lomax(2.5, scale=2)),
}
#: Laws of other kinds and widths.
OTHERS: dict[str, Sampler] = {
    "Gamma 0.2, 1 column": normal_copula(0, stats.gamma(0.2)),
    "inverse Gamma 2.5, 1 column": normal_copula(0, stats.invgamma(2.5)),
    "lognormal 2, 1 column": normal_copula(0, stats.lognorm(2)),
    "Lomax 2.2, 5 independent": normal_copula(0, *[stats.lomax(2.2)] * 5),
    "lognormal 1.3, 10 columns": normal_copula(0.3, *[stats.lognorm(1.3)] * 10),
    "Lomax 3, 30 columns": normal_copula(0.5, *[stats.lomax(3)] * 30),
}


@cache
def truth(name: str) -> tuple[FloatArray, FloatArray]:
    """Return four million draws of a law's first column and of its total."""
    rng = np.random.default_rng(10**9)
    blocks = ((LAWS | OTHERS)[name](100_000, rng) for _ in range(40))
    first, total = np.hstack([[rows[:, 0], rows.sum(axis=1)] for rows in blocks])
    return first, total


def sample_risk(values: FloatArray, p: float) -> tuple[float, float]:
    """Return a sample's VaR and TVaR."""
    quantile = np.quantile(values, p)
    return quantile, values[values >= quantile].mean()


def peaks_over_threshold(
    values: FloatArray, p: float, capped: np.ndarray | None = None
) -> tuple[float, float]:
    """Return the VaR and TVaR of the likeliest generalised Pareto law for the largest tenth."""
    start = np.quantile(values, 0.9)
    top = values > start
    excess, exact = (
        values[top] - start,
        np.ones(top.sum(), bool) if capped is None else ~capped[top],
    )

    def cost(parameters: FloatArray) -> float:
        xi, log_scale = parameters
        relative = xi * excess / np.exp(log_scale)
        if relative.min() <= -1:
            return np.inf
        logs = np.log1p(relative)
        return logs.sum() / xi + logs[exact].sum() + exact.sum() * log_scale

    xi, log_scale = optimize.minimize(
        cost, [0.2, np.log(np.median(excess))], method="Nelder-Mead"
    ).x
    scale = np.exp(log_scale)
    above = scale * special.boxcox(top.mean() / (1 - p), xi)
    xi = min(xi, 0.95)  # or the TVaR could be infinite
    return start + above, start + (above + scale) / (1 - xi)
