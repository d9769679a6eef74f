"""Exact draws of independent atoms given that their sum exceeds a threshold.

Rejection from an exponentially tilted law is exact, since ``1{Y > v} <= exp(theta (Y - v))``. It
accepts about as often as the largest scale's shape, though, which a fitted model makes tiny. So the
envelope has one more term for each such atom, ``1{W_i > delta} exp(theta_i (S_i - v + i delta))``,
where ``S_i`` adds the parts ``W`` from ``i`` on. If ``Y > v``, the last ``S_i`` above its own
threshold has ``W_i > delta``, so the terms still add up to at least 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gammaconv._support.progress import progress_bar
from gammaconv._support.types import FloatArray

# At most this many atoms get a term of their own.
_MAX_TERMS = 32
# The tilts tried, as shares of the largest possible one.
_TILTS = np.append(0.0, special.expit(np.linspace(-16, 16, 129)))
# Draws in one batch, and in all: the latter is about a quarter of an hour.
_BATCH, _MAX_WORK = 1 << 21, 3e10


class Parts(ABC):
    """What the sampler has to know about an atom ``U`` of scale 1."""

    #: Tilts stay below this.
    edge: float

    @abstractmethod
    def cgf(self, t: FloatArray) -> FloatArray:
        """Return the cgf at shape 1."""

    @abstractmethod
    def tilted(self, shapes: Any, t: Any) -> tuple[Any, Any]:
        """Return the shapes and scales under the weights ``exp(t U)``."""

    @abstractmethod
    def sample(self, shapes: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
        """Return ``count`` rows of draws, one column a shape."""

    @abstractmethod
    def log_sf(self, shape: float, cuts: FloatArray) -> FloatArray:
        """Return ``log P(U > cuts)``."""

    @abstractmethod
    def log_share_above(self, shape: float, t: FloatArray, cuts: FloatArray) -> FloatArray:
        """Return a cheap guess at `log_sf` under each tilt, shape ``(len(cuts), len(t))``."""

    @abstractmethod
    def sample_above(
        self, shape: float, cut: float, count: int, rng: np.random.Generator
    ) -> FloatArray:
        """Return draws given ``U > cut``."""


class GammaParts(Parts):
    """Gamma atoms, for which everything has a closed form."""

    edge = 1.0

    def cgf(self, t: FloatArray) -> FloatArray:
        return -np.log1p(-t)

    def tilted(self, shapes: Any, t: Any) -> tuple[Any, Any]:
        return shapes, 1 / (1 - t)

    def sample(self, shapes: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
        return rng.standard_gamma(shapes, (count, len(shapes)))

    def log_sf(self, shape: float, cuts: FloatArray) -> FloatArray:
        return np.log(special.gammaincc(shape, cuts))

    def log_share_above(self, shape: float, t: FloatArray, cuts: FloatArray) -> FloatArray:
        return self.log_sf(shape, np.outer(cuts, 1 - t))

    def sample_above(
        self, shape: float, cut: float, count: int, rng: np.random.Generator
    ) -> FloatArray:
        return gamma_above(shape, cut, count, rng)


class Envelope(NamedTuple):
    """One entry a term; the last term belongs to all the remaining atoms, if there are any."""

    n_own: int
    delta: float
    thresholds: FloatArray
    tilts: FloatArray
    log_masses: FloatArray


class TailSampler:
    """Atoms by descending scale, given that their sum exceeds ``threshold``.

    ``probability`` is that of the event, and ``size`` the number of rows that will be drawn.
    """

    def __init__(
        self,
        parts: Parts,
        shapes: FloatArray,
        scales: FloatArray,
        threshold: float,
        probability: float,
        size: int,
    ) -> None:
        self.parts, self.shapes, self.scales, self.threshold = parts, shapes, scales, threshold
        self.envelope = self._best_envelope()
        log_mass = special.logsumexp(self.envelope.log_masses)
        self.acceptance = min(1.0, np.exp(np.log(probability) - log_mass))
        _check_work(self.acceptance, size, len(shapes))

    def draw(self, size: int, rng: np.random.Generator) -> FloatArray:
        """Return ``size`` rows of the atoms' variables, at scale 1."""

        def propose(batch: int) -> FloatArray:
            counts = rng.multinomial(batch, special.softmax(self.envelope.log_masses))
            terms = [(term, count) for term, count in enumerate(counts) if count]
            parts = np.vstack([self._propose(*term, rng) for term in terms])
            parts = parts[parts.sum(axis=1) > self.threshold]
            accepted = parts[rng.random(len(parts)) * _height(self.envelope, parts) < 1]
            return rng.permutation(accepted)  # proposals come sorted by their term

        return draw_by_rejection(propose, self.acceptance, size, len(self.shapes)) / self.scales

    def _best_envelope(self) -> Envelope:
        parts, shapes, scales = self.parts, self.shapes, self.scales
        running = shapes.cumsum()
        counts = {min(int((running < limit).sum()), _MAX_TERMS) for limit in (0.03, 0.3, 1)}
        if not parts.edge:  # without tilts, only terms of their own can do better than none
            counts = {len(shapes)}
        options = [(0, 0.0)]
        for n_own in sorted(counts - {0}):
            deltas = 0.999 * 4.0 ** -np.arange(7, -1, -1) * self.threshold / n_own
            options += [(n_own, delta) for delta in deltas]
        tilts = _TILTS * parts.edge if parts.edge else np.zeros(1)
        # The cgf of the atoms from i on, at each of the tilts open to them.
        firsts = range(min(max(counts) + 1, len(shapes)))
        cgfs = np.array(
            [parts.cgf(np.outer(tilts, scales[i:] / scales[i])) @ shapes[i:] for i in firsts]
        )
        deltas = np.array([delta for _, delta in options[1:]])
        shares = np.zeros((len(options), len(cgfs), len(tilts)))
        for i in range(max(counts)):
            shares[1:, i] = parts.log_share_above(shapes[i], tilts, deltas / scales[i])

        def build(option: int) -> tuple[float, Envelope]:
            """Return the guessed log mass, and the envelope before its terms are truncated."""
            n_own, delta = options[option]
            terms = np.arange(min(n_own + 1, len(shapes)))
            thresholds, thetas = self.threshold - delta * terms, tilts / scales[terms, None]
            logs = cgfs[terms] - thetas * thresholds[:, None]
            guesses = logs + np.where(terms[:, None] < n_own, shares[option, terms], 0.0)
            best = terms, np.nan_to_num(guesses, nan=np.inf).argmin(axis=1)
            envelope = Envelope(n_own, delta, thresholds, thetas[best], logs[best])
            return special.logsumexp(guesses[best]), envelope

        _, envelope = min(map(build, range(len(options))), key=lambda built: built[0])
        for i in range(envelope.n_own):
            shape, growth = parts.tilted(shapes[i], envelope.tilts[i] * scales[i])
            cut = np.array([envelope.delta / (scales[i] * growth)])
            envelope.log_masses[i] += parts.log_sf(shape, cut)[0]
        return envelope

    def _propose(self, term: int, count: int, rng: np.random.Generator) -> FloatArray:
        """Draw the parts ``W`` from the law that one term of the envelope weights."""
        is_tilted = np.arange(len(self.shapes)) >= term
        tilts = np.where(is_tilted, self.envelope.tilts[term] * self.scales, 0.0)
        shapes, growth = self.parts.tilted(self.shapes, tilts)
        scales = self.scales * growth
        draws = self.parts.sample(shapes, count, rng)
        if term < self.envelope.n_own:
            cut = self.envelope.delta / scales[term]
            draws[:, term] = self.parts.sample_above(shapes[term], cut, count, rng)
        return draws * scales


def draw_by_rejection(
    propose: Callable[[int], FloatArray], acceptance: float, size: int, width: int
) -> FloatArray:
    """Collect ``size`` rows from ``propose(count)``, which returns the rows that it accepts.

    A proposal takes ``width`` draws.
    """
    _check_work(acceptance, size, width)
    kept: list[FloatArray] = []
    filled = 0
    is_slow = size * width > 10 * _BATCH * acceptance
    with progress_bar("Drawing scenarios", None if is_slow else False) as report:
        while filled < size or not kept:
            batch = int(min(1.2 * (size - filled) / acceptance, _BATCH / width)) + 16
            kept.append(propose(batch)[: size - filled])
            filled += len(kept[-1])
            report(filled / max(size, 1))
    return np.concatenate(kept)


def _check_work(acceptance: float, size: int, width: int) -> None:
    if size * width > _MAX_WORK * acceptance:
        raise ValueError(
            f"only {acceptance:.1e} of the proposals would be accepted, too few for {size} "
            "scenarios; ask for fewer, lower p, or prune the model"
        )


def gamma_above(shape: float, cut: float, count: int, rng: np.random.Generator) -> FloatArray:
    """Draw Gammas of a shape <= 1 given that they exceed ``cut``, far faster than by inversion.

    The envelope is the density's power up to 1, and its exponential from there on.
    """
    cut = max(cut, 1e-300)
    knee = max(cut, 1.0)
    growth = np.expm1(shape * np.log(knee / cut))
    power_mass, exponential_mass = cut**shape * growth / shape, np.exp(cut - knee)
    draws = np.empty(0)
    while (size := 2 * (count - len(draws))) > 0:
        is_low = rng.random(size) * (power_mass + exponential_mass) < power_mass
        low = cut * np.exp(np.log1p(rng.random(size) * growth) / shape)
        high = knee + rng.standard_exponential(size)
        chances = np.where(is_low, np.exp(cut - low), (high / knee) ** (shape - 1))
        draws = np.append(draws, np.where(is_low, low, high)[rng.random(size) < chances])
    return draws[:count]


def _height(envelope: Envelope, parts: FloatArray) -> FloatArray:
    sums = parts[:, ::-1].cumsum(axis=1)[:, ::-1][:, : len(envelope.tilts)]
    terms = np.exp(np.where(envelope.tilts > 0, envelope.tilts * (sums - envelope.thresholds), 0))
    terms[:, : envelope.n_own][parts[:, : envelope.n_own] <= envelope.delta] = 0
    return terms.sum(axis=1)
