"""The number of claims: Poisson, negative binomial, binomial, or from a table.

The first three are one family. With the mean ``m`` and the *contagion* ``c``, the variance is
``m + c m**2`` and ``log E (1 + u)**N = -log(1 - c m u) / c``, which is ``m u`` at ``c = 0``.
A count that starts above zero is the sum of two *pieces*: one of these, and a fixed number.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from gammaconv._numerics.count_table import CountTable
from gammaconv._numerics.logs import log1p, log_log1p_exp
from gammaconv._support import checks
from gammaconv._support.special import count_quantiles
from gammaconv._support.types import FloatArray

#: The parameters of each family, under scipy's names.
FAMILIES = {"poisson": ("mu",), "nbinom": ("n", "p"), "binom": ("n", "p")}
# Beyond this mean, floats no longer hold every count.
_MOST = 1e15
# The whole numbers over which a scipy law's probabilities are listed, at most.
_MOST_LISTED = 10_000_000
# A law without a greatest number is listed until its probabilities underflow, if that is within
# so many numbers. They are tried in turn.
_ENDLESS_SPANS = 4 ** np.arange(3, 11)
# Quantiles are searched for between so many numbers, which are all of those of a usual count.
_SEARCHED_FIRST = 4096


@dataclass(frozen=True)
class Counts:
    """A law of ``scipy.stats``, by its name and parameters."""

    family: str
    parameters: tuple[float, ...]

    @classmethod
    def checked(cls, family: str, *parameters: Any) -> Counts:
        """Return the law, unless a parameter is out of range."""
        named = zip(FAMILIES[family], parameters, strict=True)
        values = tuple(checks.number(value, f"{name} of counts") for name, value in named)
        if family != "poisson":
            n, p = values
            if p > 1 or (family == "nbinom" and not (n and p)) or (family == "binom" and n % 1):
                needs = "a whole n and p <= 1" if family == "binom" else "n > 0 and 0 < p <= 1"
                raise ValueError(f"counts of {family} need {needs}; found n={n:g} and p={p:g}")
        counts = cls(family, values)
        if counts.mean > _MOST:
            raise ValueError(f"counts has a mean of {counts.mean:.3g}; the limit is {_MOST:g}")
        return counts

    @classmethod
    def of(cls, counts: Any) -> Any:
        """Return the `Counts`, `CountTable` or `Shifted` that a number or a scipy law means."""
        if isinstance(counts, Counts | CountTable | Shifted):
            return counts
        if np.asarray(counts).dtype.kind in "iuf":
            return cls.checked("poisson", checks.number(counts, "counts"))
        if (family := _scipy_family(counts)) is None:
            return tabled(*_listed(counts))
        names = FAMILIES.get(family, ("p",))
        given = dict(zip((*names, "loc"), counts.args, strict=False)) | counts.kwds
        loc = checks.real_array(given.get("loc", 0), "loc of counts")
        if family == "geom":  # it counts the trials, and nbinom the failures among them
            return shifted(cls.checked("nbinom", 1, given["p"]), loc + 1)
        return shifted(cls.checked(family, *(given[name] for name in names)), loc)

    def frozen(self, loc: float = 0.0) -> Any:
        """Return the frozen scipy distribution."""
        from scipy import stats

        return getattr(stats, self.family)(*self.parameters, **({"loc": loc} if loc else {}))

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{value:g}' for value in self.parameters)})"

    @property
    def pieces(self) -> tuple[Counts]:
        """The independent counts that add up to this one."""
        return (self,)

    @property
    def mean(self) -> float:
        if self.family == "poisson":
            return self.parameters[0]
        n, p = self.parameters
        return n * p if self.family == "binom" else n * (1 - p) / p

    @property
    def contagion(self) -> float:
        if self.family == "poisson" or not self.mean:
            return 0.0
        return (-1 if self.family == "binom" else 1) / self.parameters[0]

    @property
    def variance(self) -> float:
        if self.family == "binom":
            return self.mean * self.miss
        return self.mean / self.parameters[1] if self.family == "nbinom" else self.mean

    @property
    def miss(self) -> float:
        """A binomial law's ``1 - p``."""
        return 1 - self.parameters[1]

    @property
    def _log_miss(self) -> float:
        return np.log1p(-self.parameters[1]) if self.miss > 0.5 else np.log(self.miss)

    @property
    def least(self) -> float:
        """The least count."""
        return 0.0 if self.variance else self.mean

    @property
    def most(self) -> float:
        """The greatest count."""
        if not self.mean:
            return 0.0
        return self.parameters[0] if self.family == "binom" else np.inf

    @property
    def edge(self) -> float:
        """The end of the domain of `cgf`."""
        return np.log1p(1 / (self.contagion * self.mean)) if self.contagion > 0 else np.inf

    def log_pmf(self, numbers: FloatArray) -> FloatArray:
        """Return the log probability of each whole number >= 0."""
        logs = -special.gammaln(numbers + 1)
        if not self.contagion:
            return logs + special.xlogy(numbers, self.mean) - self.mean
        n, p = self.parameters
        if self.family == "nbinom":
            logs += special.gammaln(n + numbers) - special.gammaln(n) - n * np.log1p(self.mean / n)
            return logs + special.xlogy(numbers, self.mean / (n + self.mean))
        logs += special.gammaln(n + 1) - special.gammaln(n - numbers + 1)
        logs += special.xlogy(numbers, p) + special.xlogy(n - numbers, self.miss)
        return np.where(numbers <= n, logs, -np.inf)

    def log_sf(self, number: float) -> float:
        """Return ``log P(N > number)``."""
        return 0.0 if number < 0 else float(special.log_expit(-self.log_odds(np.array(number))))

    def log_odds(self, numbers: FloatArray) -> FloatArray:
        """Return ``log(cdf / sf)`` at whole numbers >= 0."""
        n = self.parameters[0]
        p = self.parameters[-1]
        if not self.contagion:
            cdf, sf = count_quantiles.poisson_tails(self.mean, numbers)
        elif self.family == "binom":
            cdf, sf = count_quantiles.beta_tails(numbers, n - numbers, p, self.miss)
        else:
            cdf, sf = count_quantiles.beta_tails(numbers, n, self.mean / (n + self.mean), p)
        with np.errstate(all="ignore"):
            return np.where(numbers < self.most, np.log(cdf) - np.log(sf), np.inf)

    def quantile(self, log_odds: FloatArray) -> FloatArray:
        """Return the least numbers that reach these finite log-odds."""
        if count_quantiles.is_nearly_normal(self.mean, self.variance):
            z = count_quantiles.normal_scores(log_odds)
            return count_quantiles.nearly_normal_quantile(self.mean, self.variance, z)
        least, most = self.likely()
        numbers = np.unique(
            np.round(least - 1 + np.geomspace(1, most - least + 1, _SEARCHED_FIRST))
        )
        at = self.log_odds(numbers[:-1]).searchsorted(log_odds)
        low = np.append(least, numbers + 1)[at]
        return count_quantiles.least_reaching(self.log_odds, log_odds, low, numbers[at])

    def likely(self) -> tuple[float, float]:
        """Return whole numbers beyond which the probabilities underflow."""
        reach = 40 * np.sqrt(self.variance) + 750 * (1 + max(self.contagion, 0) * self.mean)
        return np.floor(max(self.mean - reach, self.least)), np.ceil(
            min(self.mean + reach, self.most)
        )

    def log_pgf(self, u: Any) -> Any:
        """Return ``log E (1 + u)**N``, for real or complex ``u`` inside the domain."""
        if not self.contagion:
            return self.mean * u if self.mean else np.zeros_like(u)
        return log1p(-self.contagion * self.mean * u) * (-1 / self.contagion)

    def cgf(self, k: Any) -> Any:
        """Return ``log E exp(k N)``; ``inf`` beyond `edge`."""
        if self.contagion >= 0:
            return np.where(np.real(k) > self.edge, np.inf, self.log_pgf(np.expm1(k)))
        n, p = self.parameters
        if not self.miss:
            return _times(n, k)
        # Far from k = 0, exp(k) overflows, or 1 + p expm1(k) cancels if p is near 1.
        hit = np.log(p) + k
        miss = self._log_miss
        is_hit = np.real(hit) > miss
        larger = np.where(is_hit, hit, miss)
        smaller = np.where(is_hit, miss, hit)
        far = _times(n, larger + log1p(np.exp(smaller - larger)))
        return np.where(np.abs(np.real(k)) < 1, self.log_pgf(np.expm1(k)), far)

    cgf_on_line = cgf

    def slope(self, k: Any) -> Any:
        """Return the derivative of `cgf`, which is the mean under the weights ``exp(k N)``."""
        if self.contagion < 0:
            n, p = self.parameters
            return n / (1 + np.exp(self._log_miss - np.log(p) - k)) if self.miss else n + 0 * k
        if not self.contagion:
            return self.mean * np.exp(k) if self.mean else np.zeros_like(k)
        slopes = self.mean * np.exp(k) / (1 - self.contagion * self.mean * np.expm1(k))
        return np.where(np.real(k) >= self.edge, np.inf, slopes)

    def rise(self, k: Any, step: Any) -> Any:
        """Return ``cgf(k + step) - cgf(k)``, without losing the digits of a small step."""
        gain = self.slope(k) * np.expm1(step)
        c = self.contagion
        return -special.log1p(-c * gain) / c if c else gain

    def log_rise_from_none(self, k: Any) -> Any:
        """Return ``log(cgf(k) - cgf(-inf))``, without losing the digits of a small rise."""
        c = self.contagion
        if c < 0:
            n, p = self.parameters
            return np.log(n) + log_log1p_exp(k + np.log(p) - self._log_miss)
        # The rise is -log(1 - c a) / c.
        log_a = k + np.log(self.mean / (1 + c * self.mean))
        ca = c * np.exp(log_a) if c else 0.0
        return log_a + np.where(np.abs(ca) < 1e-17, 0, np.log(-special.log1p(-ca) / ca))

    def cumulants(self, series: list[Any]) -> list[Any]:
        """Return the cumulants from 1 of a sum of claims, from the mpmath series of their mgf."""
        ctx = series[0].context
        mean = ctx.mpf(self.mean)
        spread = self.variance / mean - 1 if self.contagion < 0 else self.contagion * mean
        # K' (1 - c m (M - 1)) = m M', in the coefficients of the series of K'.
        slopes: list[Any] = []
        for k in range(1, len(series)):
            slopes.append(mean * k * series[k] + spread * ctx.fdot(series[1:k], slopes[::-1]))
        return [slope * ctx.factorial(k) for k, slope in enumerate(slopes)]

    def with_mean(self, mean: float) -> Counts:
        """Return the law with this contagion and another mean."""
        if self.family == "poisson":
            return Counts(self.family, (mean,))
        n = self.parameters[0]
        if self.family == "binom":
            return Counts(self.family, (n, min(mean / n, 1.0) if n else 0.0))
        return _NegativeBinomial(self.family, (n, n / (n + mean)), mean)

    def tilted(self, k: float) -> Counts:
        """Return the law under the weights ``exp(k N)``."""
        return self.with_mean(float(self.slope(k)))

    def thinned(self, log_share: float) -> Counts:
        """Return the law of the number that are kept, each with this log probability."""
        if not log_share:
            return self
        if self.family != "binom":
            return self.with_mean(self.mean * np.exp(log_share))
        n, p = self.parameters
        miss = self.miss - p * np.expm1(log_share)
        return _Binomial(self.family, (n, p * np.exp(log_share)), miss)

    def others(self) -> Counts:
        """Return the law of ``N - 1`` under the weights ``N``: the claims beside a given one."""
        if self.family == "poisson":
            return self
        n, p = self.parameters
        if self.family == "binom":
            return _Binomial(self.family, (n - 1, p), self.miss)
        return Counts(self.family, (n + 1, p)).with_mean(self.mean * (1 + self.contagion))

    def sample(self, copies: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Return, for each number of ``copies``, the sum of that many independent counts."""
        if self.contagion < 0:
            n, p = self.parameters
            return count_quantiles.binomial_draws(n * copies, p, rng)
        if self.contagion:
            copies = rng.standard_gamma(copies / self.contagion) * self.contagion
        return count_quantiles.poisson_draws(self.mean * copies, rng)


@dataclass(frozen=True)
class _NegativeBinomial(Counts):
    """It keeps its mean apart: ``p`` rounds to 1 when few claims reach a layer."""

    exact_mean: float

    @property
    def mean(self) -> float:
        return self.exact_mean


@dataclass(frozen=True)
class _Binomial(Counts):
    """It keeps ``1 - p`` apart: ``p`` rounds to 1 when nearly all claims reach a layer."""

    exact_miss: float

    @property
    def miss(self) -> float:
        return self.exact_miss


#: A count that the numerics take.
Piece = Counts | CountTable


@dataclass(frozen=True)
class Shifted:
    """A count that starts at 0, plus a whole number above 0."""

    rest: Piece
    loc: float

    @property
    def pieces(self) -> tuple[Piece, Counts]:
        """The independent counts that add up to this one."""
        return self.rest, fixed(self.loc)

    @property
    def mean(self) -> float:
        return self.rest.mean + self.loc

    @property
    def variance(self) -> float:
        return self.rest.variance

    def log_odds(self, numbers: FloatArray) -> FloatArray:
        """Return ``log(cdf / sf)`` at whole numbers from ``loc`` on."""
        return self.rest.log_odds(numbers - self.loc)

    def quantile(self, log_odds: FloatArray) -> FloatArray:
        """Return the least numbers that reach these finite log-odds."""
        return self.loc + self.rest.quantile(log_odds)

    def frozen(self) -> Any:
        """Return the frozen scipy distribution."""
        return self.rest.frozen(self.loc)

    def __str__(self) -> str:
        return f"{self.loc:g} + {self.rest}"


def _times(n: float, logs: Any) -> Any:
    """Return ``n * logs``. NumPy's complex product makes nan of a logarithm of 0."""
    return n * np.real(logs) + 1j * (n * np.imag(logs)) if np.iscomplexobj(logs) else n * logs


def fixed(number: float) -> Counts:
    """Return exactly so many claims."""
    return Counts("binom", (float(number), 1.0))


#: Exactly one claim.
ONE = fixed(1)


def shifted(counts: Piece, loc: Any) -> Piece | Shifted:
    """Return the count plus ``loc``, unless that is not a whole number or leaves it below 0."""
    if not (counts.variance or np.ndim(loc)) and (loc or counts.family not in FAMILIES):
        loc = counts.mean + loc
        counts = fixed(0)
    if np.ndim(loc) or not 0 <= loc <= _MOST or loc % 1:
        raise ValueError(f"counts must be whole numbers >= 0; found one that starts at {loc}")
    if not loc:
        return counts
    return Shifted(counts, float(loc)) if counts.variance else fixed(loc)


def tabled(numbers: FloatArray, log_pmf: FloatArray) -> Piece | Shifted:
    """Return the count with these ascending numbers and log probabilities."""
    with np.errstate(all="ignore"):
        chances = np.exp(log_pmf)
    numbers = numbers[chances > 0]
    log_pmf = log_pmf[chances > 0]
    if not abs((total := chances.sum()) - 1) < 1e-7:
        raise ValueError(f"the probabilities of counts must add up to 1; found {total:.8g}")
    if len(odd := numbers[numbers % 1 != 0]):
        raise ValueError(f"counts must be whole numbers >= 0; found {odd[0]}")
    if (np.diff(numbers) <= 0).any():
        raise ValueError("the numbers of counts must ascend")
    return shifted(CountTable.checked(numbers - numbers[0], log_pmf), numbers[0])


def _scipy_family(counts: Any) -> str | None:
    """Return the name of a frozen law that is scipy's own. A user's may have taken that name."""
    from scipy import stats

    found: Any = getattr(counts, "dist", None)
    for family in (*FAMILIES, "geom"):
        standard = getattr(stats, family)
        if type(found) is type(standard) and (found.a, found.b, found.inc) == (
            standard.a,
            standard.b,
            standard.inc,
        ):
            return family
    return None


def _listed(counts: Any) -> tuple[FloatArray, FloatArray]:
    """Return the numbers and log probabilities of any other scipy law."""
    table = getattr(counts, "dist", counts)
    name = getattr(table, "name", None) or repr(counts)
    if not (hasattr(counts, "pmf") and _is_frozen(counts)) or np.ndim(counts.support()[0]):
        raise ValueError(
            "counts must be a mean number of claims, or one frozen scipy.stats law on whole "
            f"numbers, such as stats.nbinom(10, 0.05); found {name}"
        )
    low, high = counts.support()
    if not low > -np.inf:
        raise ValueError(f"counts must be whole numbers >= 0; found {name}, from {low} on")
    if hasattr(table, "xk"):
        numbers = table.xk + (low - table.xk[0])
        chances = table.pk
    elif high == np.inf:
        numbers, chances = _until_underflow(counts, low, name)
    elif high - low < _MOST_LISTED:
        numbers = np.arange(low, high + 1)
        chances = counts.pmf(numbers)
    else:
        raise ValueError(f"counts spans {high - low:.3g} numbers; the limit is {_MOST_LISTED:,}")
    with np.errstate(divide="ignore"):
        return numbers.astype(np.float64), np.log(chances)


def _until_underflow(counts: Any, low: float, name: str) -> tuple[FloatArray, FloatArray]:
    """Return the numbers and probabilities of a law that has no greatest number."""
    for span in _ENDLESS_SPANS:
        numbers = low + np.arange(span, dtype=np.float64)
        with np.errstate(all="ignore"):
            chances = counts.pmf(numbers)
        if chances.any() and not chances[span // 2 :].any():
            return numbers, chances
    raise ValueError(
        "counts must be a poisson, nbinom or geom, or a law whose probabilities die out within "
        f"finitely many whole numbers; found {name}. Give it a greatest number"
    )


def _is_frozen(counts: Any) -> bool:
    return not getattr(counts, "numargs", 0) and not isinstance(counts, type)
