"""Random compositions of every law and operation, each with two independent references.

A `Book` holds a law, a twin that is the same law built another way, and a sampler that uses NumPy
alone. A new law or option is one more function in `_LEAVES` or `_OPERATIONS`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from gammaconv import (
    Discrete,
    GammaConvolution,
    GeneralizedChiSquare,
    LevyConvolution,
    Mixture,
    MultivariateGammaConvolution,
    bases,
    risk,
    stack,
)

LEVELS = np.array([0.02, 0.3, 0.6, 0.9, 0.99])
FAR = np.array([1e-4, 1e-8])
# The claims that a year's draw may take on average, so that sampling stays quick.
_BUDGET = 300


class Book(NamedTuple):
    law: Any
    twin: Any
    draw: Callable  # from a size and a generator to values
    size: float  # a typical amount
    work: float = 1.0  # the random numbers in a draw
    accuracy: float = 1e-9  # as the manual promises for the law and its twin
    is_signed: bool = False
    is_heavy: bool = False  # a sample's mean excess says little


def _amount(rng, size):
    """Return an amount near the size: round as in a contract, or not."""
    amount = size * rng.lognormal(0, 0.8)
    return float(f"{amount:.1g}") if rng.random() < 0.6 else amount


def _gamma(rng, size):
    n = rng.integers(1, 4)
    shapes = 10 ** rng.uniform(-0.7, 1, n) if rng.random() < 0.7 else 10 ** rng.uniform(1, 3.5, n)
    scales = size * rng.lognormal(0, 0.7, n) / shapes.sum()
    loc = _amount(rng, size / 3) if rng.random() < 0.15 else 0.0
    twin = GeneralizedChiSquare(scales / 2, 2 * shapes, loc=loc)
    law = GammaConvolution(shapes, scales, loc)
    return Book(law, twin, lambda k, rng: loc + rng.gamma(shapes, size=(k, n)) @ scales, size, n)


def _fitted(rng, size):
    """Return a claim like a fitted one, from a vector: a body, and a ladder of rare atoms."""
    ladder = 3.0 ** np.arange(1, 6)
    shapes = np.append(rng.uniform(0.3, 2, 2), 0.3 * ladder ** -rng.uniform(1.2, 2.5))
    scales = size / 2 * np.append([0.3, 1], ladder)[:, None] * rng.random((7, 2))
    vector, totals = MultivariateGammaConvolution(shapes, scales), scales.sum(axis=1)
    twin = LevyConvolution(bases.Gamma(), shapes, totals)
    book = Book(vector.sum(), twin, lambda k, rng: rng.gamma(shapes, size=(k, 7)) @ totals, size, 7)
    return book._replace(is_heavy=True)


def _poisson_gamma(rng, size):
    rate, shape = 10 ** rng.uniform(-0.7, 1), 10 ** rng.uniform(-0.3, 2)
    scale = size / shape / max(rate, 1)
    loc = _amount(rng, size / 3) if rng.random() < 0.3 else 0.0
    law = LevyConvolution(bases.PoissonGamma(shape), [rate], [scale], loc=loc)
    twin = GammaConvolution(shape, scale).compound(rate) + loc

    def draw(k, rng):
        return loc + scale * rng.gamma(shape * rng.poisson(rate, k))

    return Book(law, twin, draw, size, 2)


def _inverse_gaussian(rng, size):
    shape = 10 ** rng.uniform(-0.5, 1.5)
    law = LevyConvolution(bases.InverseGaussian(), [shape], [size / shape])
    twin = law.divide(2).compound(stats.binom(2, 1))
    return Book(law, twin, lambda k, rng: size / shape * rng.wald(shape, shape**2, k), size)


def _stable(rng, size):
    law = LevyConvolution(bases.Stable(0.5), [1.0], [size])
    twin = LevyConvolution(bases.Stable(0.5), [0.25, 0.25], [4 * size] * 2)
    book = Book(law, twin, lambda k, rng: size / 2 / rng.standard_normal(k) ** 2, size)
    return book._replace(is_heavy=True)


def _chi_square(rng, size):
    df, nc = rng.choice([0, 1, 2.5]), rng.uniform(0.5, 8)
    weight = size / (df + nc)
    twin = GammaConvolution(df / 2, 2 * weight) + GammaConvolution(1, 2 * weight).compound(nc / 2)

    def draw(k, rng):
        return 2 * weight * rng.gamma(df / 2 + rng.poisson(nc / 2, k))

    return Book(GeneralizedChiSquare([weight], df, nc), twin, draw, size, 2)


def _table(rng, size):
    n = rng.choice([1, 2, 4, 30])
    values = size * rng.lognormal(0, 0.8, n)
    is_whole = rng.random() < 0.7
    if is_whole:
        unit = float(f"{size / 10:.1g}")
        values = unit * np.round(values / unit)
    weights = rng.dirichlet(np.ones(n))
    halves = [Discrete(values, weights * share) for share in (0.2 + 0 * weights, 0.8)]
    twin = Mixture(halves, [1, 4])
    book = Book(
        Discrete(values, weights), twin, lambda k, rng: rng.choice(values, k, p=weights), size
    )
    return book._replace(accuracy=1e-4)


_LEAVES = [*[_gamma] * 5, _fitted, _poisson_gamma, _inverse_gaussian, _stable, _chi_square, _table]


def _counts(rng, mean):
    """Return a count of about this mean, the same in two independent pieces, and its sampler."""
    kind = rng.choice(["poisson", "poisson", "nbinom", "binom", "fixed", "geom", "loc", "table"])
    if kind == "geom" and mean < 3:  # the same law, in a family that is listed until it underflows
        p = 1 / (1 + mean)
        pieces = [stats.nbinom(0.5, p)] * 2
        return stats.planck(-np.log1p(-p)), pieces, lambda k, rng: rng.geometric(p, k) - 1
    if kind == "poisson":
        return mean, [mean / 4, 3 * mean / 4], lambda k, rng: rng.poisson(mean, k)
    if kind == "nbinom":
        n = 10 ** rng.uniform(-0.3, 1.5)
        p = n / (n + mean)
        halves = [stats.nbinom(n / 2, p)] * 2
        return stats.nbinom(n, p), halves, lambda k, rng: rng.negative_binomial(n, p, k)
    if kind in ("binom", "fixed"):
        n = int(np.ceil(mean)) + (rng.integers(1, 9) if kind == "binom" else 0)
        p = mean / n if kind == "binom" else 1.0
        table = stats.rv_discrete(
            values=(np.arange(n + 1), stats.binom.pmf(np.arange(n + 1), n, p))
        )
        return stats.binom(n, p), [table], lambda k, rng: rng.binomial(n, p, k)
    if kind == "geom":
        p, loc = 1 / (1 + mean), rng.choice([-1, 0])
        pieces = [stats.nbinom(0.5, p), stats.nbinom(0.5, p, loc=loc + 1)]
        return stats.geom(p, loc=loc), pieces, lambda k, rng: rng.geometric(p, k) + loc
    if kind == "loc":
        pieces = [mean, stats.binom(2, 1)]
        return stats.poisson(mean, loc=2), pieces, lambda k, rng: rng.poisson(mean, k) + 2
    low = rng.integers(0, 3)
    high = low + 2 + int(2 * mean)
    pieces = [stats.betabinom(high - low - 1, 1, 1), stats.binom(low, 1)]
    return stats.randint(low, high), pieces, lambda k, rng: rng.integers(low, high, k)


def _terms(rng, claim):
    """Return terms that a fair share of the claims feels."""
    pilot = claim.draw(400, rng)
    terms = {}
    for name, chance in (("attachment", 0.4), ("limit", 0.8), ("above", 0.15)):
        if rng.random() < chance:
            terms[name] = _amount(rng, claim.size * (1.5 if name == "limit" else 0.5))
    if np.mean(pilot > terms.get("above", -np.inf)) < 0.2:
        del terms["above"]
    return terms or {"limit": _amount(rng, claim.size)}


def _year(rng, size, depth):
    claim = random_book(rng, size, depth - 1 - (rng.random() < 0.7))
    mean = min(10 ** rng.uniform(-1.3, 2.3), _BUDGET / claim.work)
    counts, pieces, draw_counts = _counts(rng, mean)
    terms = _terms(rng, claim) if claim.is_signed or rng.random() < 0.6 else {}
    attachment, limit = terms.get("attachment", 0.0), terms.get("limit", np.inf)
    above = terms.get("above", -np.inf)

    def draw(k, rng):
        numbers, claims = draw_counts(k, rng), np.empty(0)
        while (missing := numbers.sum() - len(claims)) > 0:
            more = claim.draw(missing + 100, rng)
            claims = np.append(claims, more[more > above][:missing])
        paid = np.clip(claims - attachment, 0, limit)
        return np.bincount(np.repeat(np.arange(k), numbers), paid, k).astype(float)

    # Terms that change nothing send the twin to a grid.
    on_grid = bool(terms) or rng.random() < 0.3
    twin_terms = {"above": -1.0} if on_grid and not terms else terms
    twin = sum(claim.twin.compound(piece, **twin_terms) for piece in pieces)
    has_mass_at_loc = claim.law.loc > 0 and claim.law.cdf(claim.law.loc) > 0
    accuracy = max(claim.accuracy, 1e-6 if on_grid or has_mass_at_loc else 0)
    law, work = claim.law.compound(counts, **terms), (2 + mean) * claim.work
    is_heavy = claim.is_heavy and limit == np.inf
    return Book(
        law, twin, draw, min(claim.size, limit) * max(mean, 1), work, accuracy, False, is_heavy
    )


def _pair(rng, size, depth):
    first = random_book(rng, size, depth - 1)
    second = random_book(rng, first.size * 10 ** rng.uniform(-2, 0.5), depth - 1)
    shared = {
        "size": max(first.size, second.size),
        "work": first.work + second.work,
        "accuracy": max(first.accuracy, second.accuracy),
        "is_signed": first.is_signed or second.is_signed,
        "is_heavy": first.is_heavy or second.is_heavy,
    }
    return first, second, shared


def _sum(rng, size, depth):
    first, second, shared = _pair(rng, size, depth)
    twin = second.twin + first.twin
    if not shared["is_signed"] and rng.random() < 0.3:
        twin = stack({"a": first.twin, "b": 4 * second.twin}).project([1, 0.25])

    def draw(k, rng):
        return first.draw(k, rng) + second.draw(k, rng)

    return Book(first.law + second.law, twin, draw, **shared)


def _mixture(rng, size, depth):
    first, second, shared = _pair(rng, size, depth)
    p = rng.uniform(0.05, 0.95)

    def draw(k, rng):
        return np.where(rng.random(k) < p, first.draw(k, rng), second.draw(k, rng))

    law = Mixture([first.law, second.law], [p, 1 - p])
    twin = Mixture([second.twin, first.twin, first.law], [2 - 2 * p, p, p])
    # Laws that start at different amounts are compounded on a grid.
    shared["accuracy"] = max(shared["accuracy"], 1e-6)
    return Book(law, twin, draw, **shared)


def _less_gammas(rng, size, depth):
    book = random_book(rng, size, depth - 1)
    shape, amount = 10 ** rng.uniform(-0.3, 1.5), book.size * 10 ** rng.uniform(-1.5, 0)
    gamma, sd = GammaConvolution(shape, amount / shape), amount * rng.choice([0, 0.3])
    noise = GeneralizedChiSquare([], normal_sd=sd)

    def draw(k, rng):
        return book.draw(k, rng) - rng.gamma(shape, amount / shape, k) + rng.normal(0, sd, k)

    twin = book.twin + (noise + -1 * gamma.divide(2) - gamma.divide(2))
    return book._replace(law=book.law + (noise - gamma), twin=twin, draw=draw, is_signed=True)


def _less_claims(rng, size, depth):
    book = random_book(rng, size, depth - 1)
    rate, shape = 10 ** rng.uniform(-0.7, 0.7), 10 ** rng.uniform(0, 1)
    scale = book.size * 10 ** rng.uniform(-1.5, 0) / shape
    claims = LevyConvolution(bases.PoissonGamma(shape), [rate], [scale])

    def draw(k, rng):
        return book.draw(k, rng) - scale * rng.gamma(shape * rng.poisson(rate, k))

    twin = -(claims.divide(2) + claims.divide(2)) + book.twin
    return book._replace(law=book.law - claims, twin=twin, draw=draw, is_signed=True)


def _difference(rng, size, depth):
    return rng.choice([_less_gammas, _less_claims], p=[0.7, 0.3])(rng, size, depth)


def _rescaled(rng, size, depth):
    book, factor = random_book(rng, size, depth), rng.choice([0.35, 1.05, 1000])
    shift = _amount(rng, factor * book.size) * rng.choice([0, 1])
    law, twin = factor * book.law + shift, (book.twin + shift / factor) / (1 / factor)

    def draw(k, rng):
        return factor * book.draw(k, rng) + shift

    return book._replace(law=law, twin=twin, draw=draw, size=factor * book.size + shift)


_OPERATIONS = [*[_year] * 6, *[_sum] * 5, _mixture, _difference, _rescaled]


def random_book(rng, size=None, depth=2):
    """Return a book with at most so many operations within each other."""
    size = size or 10 ** rng.uniform(-1, 5)
    if depth <= 0:
        return rng.choice(_LEAVES)(rng, size)
    return rng.choice(_OPERATIONS)(rng, size, depth)


def seeded_book(seed):
    """Return a book, and the generator that goes on to draw from it."""
    rng = np.random.default_rng(seed)
    return random_book(rng, depth=rng.choice([1, 2, 3], p=[0.4, 0.55, 0.05])), rng


def _unless(is_right, name, *figures):
    return [] if np.all(is_right) else [f"{name}: {' against '.join(map(str, figures))}"]


def faults_beside_draws(book, rng, n_draws):
    """Return what is wrong with the law's quantiles, sf, layers and stop-losses."""
    law, draws, found = book.law, np.sort(book.draw(n_draws, rng)), []

    def share_above(x):
        return 1 - np.searchsorted(draws, x, "right") / n_draws

    # A sum of fixed amounts has rounding errors, so the draws are counted on either side.
    quantiles = law.ppf(LEVELS)
    near = 1e-9 * (np.abs(quantiles) + abs(law.loc))
    fewest, most = share_above(quantiles + near), share_above(quantiles - near - 1e-300)
    for name, tails in (("ppf", 1 - LEVELS), ("sf", law.sf(quantiles))):
        noise = 5.5 * np.sqrt(tails * (1 - tails) / n_draws) + 5 / n_draws
        is_right = (fewest - noise <= tails) & (tails <= most + noise)
        found += _unless(is_right, name, tails, fewest, most)

    width = max(draws[-n_draws // 300] - quantiles[0], book.size / 10)
    starts = quantiles[:-1]
    layers = [("layer", risk.layer_loss(law, starts, width), width)]
    if not book.is_heavy:
        layers.append(("stop-loss", risk.stop_loss(law, starts), np.inf))
    for name, exact, limit in layers:
        paid = np.clip(draws[:, None] - starts, 0, limit)
        noise = 6 * paid.std(axis=0) / np.sqrt(n_draws) + 10 * max(paid.max(), width) / n_draws
        found += _unless(np.abs(paid.mean(axis=0) - exact) <= noise, name, exact, paid.mean(axis=0))
    return found


def faults_beside_twin(book):
    """Return where the twin differs: between the masses, and further out than any draw."""
    x, found = np.append(book.law.ppf(LEVELS), book.law.isf(FAR)), []
    x += 0.00371 * (np.minimum(np.abs(x), x[-1] - x[0]) + book.size / 100)
    functions = {"sf": lambda Y: Y.sf(x), "cdf": lambda Y: Y.cdf(x)}
    functions["stop-loss"] = lambda Y: risk.stop_loss(Y, x)
    for name, function in functions.items():
        own, theirs = function(book.law), function(book.twin)
        is_right = np.isclose(own, theirs, 2 * book.accuracy, 1e-300)
        found += _unless(is_right, f"twin's {name}", own, theirs)
    return found


def faults(book, rng, n_draws):
    """Return what is wrong with a book's law, beside its draws and its twin."""
    return faults_beside_draws(book, rng, n_draws) + faults_beside_twin(book)
