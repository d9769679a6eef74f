"""The number of claims: Poisson, negative binomial or binomial.

The three are one family. With the mean ``m`` and the *contagion* ``c``, the variance is
``m + c m**2`` and ``log E (1 + u)**N = -log(1 - c m u) / c``, which is ``m u`` at ``c = 0``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from gammaconv._support import checks
from gammaconv._support.types import FloatArray

#: The parameters of each family, under scipy's names.
FAMILIES = {"poisson": ("mu",), "nbinom": ("n", "p"), "binom": ("n", "p")}
# Beyond this mean, floats no longer hold every count.
_MOST = 1e15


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
    def of(cls, counts: Any) -> Counts:
        """Return the law that a user means by a number or by a frozen scipy distribution."""
        if isinstance(counts, Counts):
            return counts
        if np.asarray(counts).dtype.kind in "iuf":
            return cls.checked("poisson", checks.number(counts, "counts"))
        family = getattr(getattr(counts, "dist", None), "name", None)
        if family not in FAMILIES:
            raise ValueError(
                "counts must be a mean number of claims, or a frozen scipy.stats poisson, nbinom "
                f"or binom, such as stats.nbinom(10, 0.05); found {family or repr(counts)}"
            )
        given = dict(zip((*FAMILIES[family], "loc"), counts.args, strict=False)) | counts.kwds
        if np.any(given.get("loc", 0)):
            raise ValueError(f"counts must start at 0; found loc={given['loc']}")
        return cls.checked(family, *(given[name] for name in FAMILIES[family]))

    def frozen(self) -> Any:
        """Return the frozen scipy distribution."""
        from scipy import stats

        return getattr(stats, self.family)(*self.parameters)

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{value:g}' for value in self.parameters)})"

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
        if self.family == "poisson":
            return self.mean
        return self.mean * self.miss if self.family == "binom" else self.mean / self.parameters[1]

    @property
    def miss(self) -> float:
        """A binomial law's ``1 - p``."""
        return 1 - self.parameters[1]

    @property
    def _log_miss(self) -> float:
        return np.log1p(-self.parameters[1]) if self.miss > 0.5 else np.log(self.miss)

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

    def log_pgf(self, u: Any) -> Any:
        """Return ``log E (1 + u)**N``, for real or complex ``u`` inside the domain."""
        if not self.contagion:
            return self.mean * u if self.mean else np.zeros_like(u)
        return special.log1p(-self.contagion * self.mean * u) * (-1 / self.contagion)

    def cgf(self, k: Any) -> Any:
        """Return ``log E exp(k N)``; ``inf`` beyond `edge`."""
        values = self.log_pgf(np.expm1(k))
        if self.contagion >= 0:
            return np.where(np.real(k) > self.edge, np.inf, values)
        # Far from k = 0, exp(k) overflows, or 1 + p expm1(k) cancels if p is near 1.
        n, p = self.parameters
        hit, miss = np.log(p) + k, self._log_miss
        far = np.where(
            np.real(hit) > miss,
            hit + special.log1p(np.exp(miss - hit)),
            miss + special.log1p(np.exp(hit - miss)),
        )
        return np.where(np.abs(np.real(k)) < 1, values, n * (far if self.miss else k))

    def slope(self, k: Any) -> Any:
        """Return the derivative of `cgf`, which is the mean under the weights ``exp(k N)``."""
        if self.contagion < 0:
            n, p = self.parameters
            return n / (1 + np.exp(self._log_miss - np.log(p) - k)) if self.miss else n + 0 * k
        if not self.contagion:
            return self.mean * np.exp(k) if self.mean else np.zeros_like(k)
        slopes = self.mean * np.exp(k) / (1 - self.contagion * self.mean * np.expm1(k))
        return np.where(np.real(k) >= self.edge, np.inf, slopes)

    def with_mean(self, mean: float) -> Counts:
        """Return the law with this contagion and another mean, as thinning or tilting gives."""
        if self.family == "poisson":
            return Counts(self.family, (mean,))
        n = self.parameters[0]
        if self.family == "binom":
            return Counts(self.family, (n, min(mean / n, 1.0) if n else 0.0))
        return _NegativeBinomial(self.family, (n, n / (n + mean)), mean)

    def thinned(self, log_share: float) -> Counts:
        """Return the law of the number that are kept, each with this log probability."""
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
        more = Counts(self.family, (n + (1 if self.family == "nbinom" else -1), p))
        return more.with_mean(self.mean * (1 + self.contagion))

    def sample(self, copies: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Return, for each number of ``copies``, the sum of that many independent counts."""
        if self.contagion < 0:
            n, p = self.parameters
            return rng.binomial((n * copies).astype(np.int64), p).astype(float)
        if self.contagion:
            copies = rng.standard_gamma(copies / self.contagion) * self.contagion
        return rng.poisson(self.mean * copies).astype(float)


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


#: Exactly one claim.
ONE = Counts("binom", (1.0, 1.0))
