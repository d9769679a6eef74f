"""Years simulated claim by claim, with NumPy alone, and random years to compare them with."""

from typing import Any

import numpy as np
from scipy import stats

from gammaconv import LevyConvolution, bases
from gammaconv.insurance import Layer, Year

_BATCHES = 20
_CLAIMS_AT_ONCE = 200_000


def _atoms(base: Any, shapes: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    size = (count, len(shapes))
    if isinstance(base, bases.InverseGaussian):
        return rng.wald(shapes, shapes**2, size)
    if isinstance(base, bases.PoissonGamma):
        return rng.gamma(base.shape * rng.poisson(shapes, size))
    if isinstance(base, bases.Stable):
        assert base.index == 0.5
        return shapes**2 / 2 / rng.standard_normal(size) ** 2
    return rng.standard_gamma(shapes, size)


def _claims(law: Any, above: float | None, count: int, rng: np.random.Generator) -> np.ndarray:
    scales = np.reshape(law.scales, (len(law.shapes), -1))
    rows = np.empty((0, scales.shape[1]))
    while len(rows) < count:
        more = law.loc + _atoms(law.base, law.shapes, count, rng) @ scales
        rows = np.vstack([rows, more if above is None else more[more.sum(axis=1) > above]])
    return rows[:count]


def _named(layer: Layer, law: Any) -> list[int]:
    """Return the columns that a layer pays, with the one that it is on first."""
    names = getattr(law, "names", None)
    if layer.on is None:
        return list(range(np.size(law.loc)))
    return [names.index(c) if isinstance(c, str) else c for c in (layer.on, *layer.pro_rata)]


def _payments(layer: Layer, law: Any, rows: np.ndarray) -> np.ndarray:
    """Return what a layer pays of each column, before its annual terms and its share."""
    columns = _named(layer, law)
    y = rows.sum(axis=1) if layer.on is None else rows[:, columns[0]]
    fraction = np.full(len(y), float(layer.attachment == 0))
    np.divide(np.clip(y - layer.attachment, 0, layer.limit), y, out=fraction, where=y > 0)
    paid = np.zeros_like(rows)
    paid[:, columns] = rows[:, columns] * fraction[:, None]
    return paid


def _line(year: Year, law: Any, counts: Any, above: Any, size: int, rng: Any) -> np.ndarray:
    """Return the yearly sums of the columns with no policy, of each policy and of each treaty."""
    if counts is None:
        numbers = np.ones(size, int)
    else:
        law_of_counts = stats.poisson(counts) if np.isscalar(counts) else counts
        numbers = law_of_counts.rvs(size=size, random_state=rng)
    rows = _claims(law, above, numbers.sum(), rng)
    free = rows.copy()
    for policy in year.policies:
        free[:, _named(policy, law)] = 0
    policies = [_payments(policy, law, rows) for policy in year.policies]
    gross = free + sum(p.share * paid for p, paid in zip(year.policies, policies, strict=True))
    treaties = [_payments(treaty, law, gross) for treaty in year.treaties]
    owners = np.repeat(np.arange(size), numbers)
    return np.array(
        [[np.bincount(owners, c, size) for c in paid.T] for paid in (free, *policies, *treaties)]
    )


def _after_annual_terms(layer: Layer, parts: np.ndarray) -> np.ndarray:
    sums = parts.sum(axis=0)
    paid = layer.share * np.clip(sums - layer.annual_deductible, 0, layer.annual_limit)
    return parts * paid / np.where(sums > 0, sums, 1)


def _of_line(value: Any, name: str) -> Any:
    return value[name] if isinstance(value, dict) else value


def simulate(year: Year, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Return the parts of so many years, with shape (size, parts): gross, ceded and net."""
    if isinstance(year.claim, dict):
        lines = [
            _line(year, law, _of_line(year.counts, name), _of_line(year.above, name), size, rng)
            for name, law in year.claim.items()
        ]
        sums = np.stack([line.sum(axis=1) for line in lines], axis=1)
    else:
        sums = _line(year, year.claim, year.counts, year.above, size, rng)
    layers = zip((*year.policies, *year.treaties), sums[1:], strict=True)
    paid = [_after_annual_terms(layer, parts) for layer, parts in layers]
    gross = sum(paid[: len(year.policies)], sums[0])
    ceded = sum(paid[len(year.policies) :], 0 * gross)
    return {"gross": gross.T, "ceded": ceded.T, "net": (gross - ceded).T}


def mean_count(year: Year) -> float:
    """Return the expected number of claims in a year."""
    names = year.claim if isinstance(year.claim, dict) else [""]
    counts = [_of_line(year.counts, name) for name in names]
    return sum(1 if n is None else n if np.isscalar(n) else n.mean() for n in counts)


def _figures(parts: np.ndarray, level: float) -> np.ndarray:
    """Return the mean, VaR and TVaR of the total and its parts, as `Year.figures` lays them out."""
    rows = np.column_stack([parts.sum(axis=1), parts])
    var = np.quantile(rows[:, 0], level, method="inverted_cdf")
    distances = np.abs(rows[:, 0] - var)
    is_tied = distances <= 1e-9 * abs(var)
    is_beyond = (rows[:, 0] > var) & ~is_tied
    tied_share = 1 - level - is_beyond.mean()
    tail = rows[is_beyond].sum(axis=0) / len(rows) + tied_share * rows[is_tied].mean(axis=0)
    near = rows[distances <= np.quantile(distances, (1 - level) / 10) + 1e-9 * abs(var)].mean(0)
    at_var = near * var / near[0] if near[0] else near
    return np.column_stack([rows.mean(axis=0), at_var, tail / (1 - level)])


def simulated_figures(
    year: Year, level: float, size: int, seed: int = 0
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return each view's figures from ``size`` years, and their standard errors."""
    rng, length = np.random.default_rng(seed), int(_CLAIMS_AT_ONCE / max(mean_count(year), 1)) + 1
    blocks = [simulate(year, min(length, size - done), rng) for done in range(0, size, length)]
    found = {}
    for view in ("gross", "ceded", "net") if year.treaties else ("gross",):
        parts = np.concatenate([block[view] for block in blocks])
        each = [_figures(batch, level) for batch in np.array_split(parts, _BATCHES)]
        found[view] = _figures(parts, level), np.std(each, axis=0, ddof=1) / np.sqrt(_BATCHES)
    return found


def _random_claim(dim: int, rng: np.random.Generator) -> LevyConvolution:
    base = rng.choice(
        [bases.Gamma(), bases.InverseGaussian(), bases.PoissonGamma(2.0), bases.Stable(0.5)],
        p=[0.45, 0.2, 0.25, 0.1],
    )
    shapes = np.append(rng.uniform(0.3, 2, dim), 10 ** rng.uniform(-2.3, -0.5, 2))
    shared = rng.uniform(0, 1, (2, dim)) ** 2 * shapes[dim:, None] ** -0.8
    scales = np.vstack([np.diag(rng.uniform(0.2, 1, dim)), shared])
    return LevyConvolution(base, shapes, scales, loc=rng.choice([0, 0, 0, 0.2]))


def _random_counts(rng: np.random.Generator) -> Any:
    mean = 10 ** rng.uniform(-1, 1.6)
    whole = int(mean) + 1
    laws = [None, stats.nbinom(3, 3 / (3 + mean)), stats.binom(whole, 0.7), stats.binom(whole, 1)]
    laws += [stats.poisson(mean, loc=1), stats.geom(1 / (1 + mean)), stats.logser(0.8)]
    laws += [stats.randint(0, 2 * whole), stats.randint(10, 69), stats.betabinom(50, 2, 10)]
    laws += [stats.hypergeom(60, 20, 25), stats.rv_discrete(values=([1, 5, 40], [0.5, 0.4, 0.1]))]
    return mean if rng.random() < 0.25 else laws[rng.integers(len(laws))]


def _random_layer(dim: int, typical_year: float, rng: np.random.Generator, **given: Any) -> Layer:
    terms: dict[str, Any] = {"share": rng.choice([1, 1, 0.6])} | given
    if rng.random() < 0.7:
        terms["on"] = int(rng.integers(dim))
        if dim > 1 and rng.random() < 0.5:
            terms["pro_rata"] = (terms["on"] + 1) % dim
    if typical_year and rng.random() < 0.3:
        terms["annual_deductible"] = rng.uniform(0.05, 0.6) * typical_year
    if typical_year and rng.random() < 0.5:
        if terms["limit"] < np.inf and rng.random() < 0.6:
            terms["reinstatements"] = int(rng.integers(4))
        else:
            terms["annual_limit"] = rng.uniform(0.5, 3) * typical_year
    return Layer(**terms)


def random_year(rng: np.random.Generator) -> Year:
    """Return a year with random claims, bases, counts, policies and treaties."""
    while True:
        dim = int(rng.integers(1, 4))
        claim, counts = _random_claim(dim, rng), _random_counts(rng)
        if rng.random() < 0.2:
            claim = {"first": claim, "second": _random_claim(dim, rng)}
            counts = {"first": counts, "second": _random_counts(rng)}
        above = rng.uniform(0.5, 3) if rng.random() < 0.25 else None
        typical = 2 + 0.5 * mean_count(Year(claim, counts))
        policies = [
            _random_layer(
                dim,
                typical * (rng.random() < 0.15),
                rng,
                limit=rng.choice([np.inf, 10.0, 30.0]),
                attachment=rng.choice([0, 0, 0.5]),
            )
            for _ in range(rng.choice(3, p=[0.3, 0.55, 0.15]))
        ]
        ends = rng.choice([0.0, 1.0, 2.0]), rng.choice([4.0, 6.0]), rng.choice([9.0, np.inf])
        layers = [ends[:2], ends[1:], (0.0, np.inf)]
        treaties = [
            _random_layer(
                dim, typical, rng, limit=layers[k][1] - layers[k][0], attachment=layers[k][0]
            )
            for k in rng.permutation(3)[: rng.choice(3, p=[0.1, 0.5, 0.4])]
        ]
        try:
            return Year(claim, counts, policies, treaties, above)
        except ValueError:  # the layers overlap
            continue
