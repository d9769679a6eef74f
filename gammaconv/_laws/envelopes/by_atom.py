"""An envelope for independent atoms whose sum ``Y`` has to exceed ``v``.

Rejection from an exponentially tilted law is exact, since ``1{Y > v} <= exp(theta (Y - v))``. It
accepts about as often as the largest scale's shape, though, which a fitted model makes tiny. So the
envelope has one more term for each such atom, ``1{W_i > delta} exp(theta_i (S_i - v + i delta))``,
where ``S_i`` adds the parts ``W`` from ``i`` on. If ``Y > v``, the last ``S_i`` above its own
threshold has ``W_i > delta``, so the terms still add up to at least 1.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gammaconv._laws.atoms import AtomCgf
from gammaconv._numerics.inversion.line import LineInversion
from gammaconv._numerics.tail_sampler import EnvelopeTerm, draw_by_rejection
from gammaconv._support.special import incomplete_gamma
from gammaconv._support.types import FloatArray
from gammaconv.bases import Base, Gamma

# At most this many atoms get a term of their own.
_MOST_TERMS = 32
# The log of the ratio between the tilts tried: even at p = 1 - 1e-16, it costs under a factor of 2.
_TILT_STEP = 0.2


class _Atom:
    """An atom ``U`` of scale 1 on any base. Its tails come from the inversion, and are costly."""

    def __init__(self, base: Base) -> None:
        self.base = base
        #: Tilts stay below this.
        self.edge = base.edge if base._can_tilt else 0.0
        self._law = cache(lambda shape: LineInversion(AtomCgf(base, np.array([shape]), np.ones(1))))

    def cgf(self, t: FloatArray) -> FloatArray:
        """Return the cgf at shape 1."""
        return np.real(self.base.cgf(t)) if self.edge else np.zeros(t.shape)

    def tilted(self, shapes: Any, t: Any) -> tuple[Any, Any]:
        """Return the shapes and scales under the weights ``exp(t U)``."""
        return self.base._tilted(shapes, t) if self.edge else (shapes, np.ones(np.shape(t)))

    def log_sf(self, shape: float, cuts: FloatArray) -> FloatArray:
        """Return ``log P(U > cuts)``."""
        return self._law(shape).rough_log_sf(cuts)

    def log_share_above(self, shape: float, t: FloatArray, cuts: FloatArray) -> FloatArray:
        """Return a cheap guess at `log_sf` under each tilt, shape ``(len(cuts), len(t))``."""
        # E[exp(t U); U > cut] <= P(U > cut) + E exp(t U) - 1
        log_mgf = shape * self.cgf(t)
        untilted = self.log_sf(shape, cuts)[:, None] - log_mgf
        return np.logaddexp(untilted, np.log(-np.expm1(-log_mgf)))

    def sample_above(
        self, shape: float, cut: float, count: int, rng: np.random.Generator
    ) -> FloatArray:
        """Return draws given ``U > cut``."""
        law = self._law(shape)
        tail = law.probability(np.array([cut]), upper=True)[0]
        if tail < 1e-3:  # an inversion costs about a thousand draws
            return np.maximum(law.quantile(tail * (1 - rng.random(count)), upper=True), cut)

        def propose(batch: int) -> FloatArray:
            draws = self.base.sample(np.full((batch, 1), shape), rng)
            return draws[draws[:, 0] > cut]

        return draw_by_rejection(propose, tail, count, 1)[:, 0]


class _GammaAtom(_Atom):
    """Its tails have closed forms."""

    def log_sf(self, shape: float, cuts: FloatArray) -> FloatArray:
        return np.log(incomplete_gamma.sf(shape, cuts))

    def log_share_above(self, shape: float, t: FloatArray, cuts: FloatArray) -> FloatArray:
        return self.log_sf(shape, np.outer(cuts, 1 - t))

    def sample_above(
        self, shape: float, cut: float, count: int, rng: np.random.Generator
    ) -> FloatArray:
        return gamma_above(shape, cut, count, rng)


class _Design(NamedTuple):
    """One entry a term. After those of single atoms, one belongs to all the remaining atoms."""

    n_own: int
    delta: float
    thresholds: FloatArray
    tilts: FloatArray
    log_masses: FloatArray  # without the condition that an atom exceeds delta

    def heights(self, parts: FloatArray) -> FloatArray:
        """Return the envelope at rows of the parts ``W``."""
        sums = parts[:, ::-1].cumsum(axis=1)[:, ::-1][:, : len(self.tilts)]
        terms = np.exp(np.where(self.tilts > 0, self.tilts * (sums - self.thresholds), 0))
        terms[:, : self.n_own][parts[:, : self.n_own] <= self.delta] = 0
        return terms.sum(axis=1)


def envelope(
    base: Base,
    shapes: FloatArray,
    scales: FloatArray,
    threshold: float,
    to_rows: Callable[[FloatArray, np.random.Generator], FloatArray],
) -> list[EnvelopeTerm]:
    """Return the envelope for atoms by descending scale, which may end in negative ones.

    ``to_rows`` turns the kept draws of the atoms, at scale 1, into rows of the vector.
    """
    atom = _GammaAtom(base) if base == Gamma() else _Atom(base)
    design = _lightest(atom, shapes, scales, threshold)

    def tilted(term: int) -> tuple[FloatArray, FloatArray]:
        tilts = np.where(np.arange(len(shapes)) >= term, design.tilts[term] * scales, 0.0)
        own_shapes, growth = atom.tilted(shapes, tilts)
        return own_shapes, scales * growth

    def draw(term: int, count: int, rng: np.random.Generator) -> FloatArray:
        own_shapes, own_scales = tilted(term)
        draws = base.sample(np.broadcast_to(own_shapes, (count, len(shapes))), rng)
        if term < design.n_own:
            cut = design.delta / own_scales[term]
            draws[:, term] = atom.sample_above(own_shapes[term], cut, count, rng)
        parts = draws * own_scales
        parts = parts[parts.sum(axis=1) > threshold]
        return to_rows(parts[rng.random(len(parts)) * design.heights(parts) < 1] / scales, rng)

    terms = []
    for term, log_mass in enumerate(design.log_masses):
        if term < design.n_own:
            shape, scale = (each[term] for each in tilted(term))
            log_mass += atom.log_sf(shape, np.array([design.delta / scale]))[0]
        terms.append(EnvelopeTerm(log_mass, partial(draw, term)))
    return terms


def _lightest(atom: _Atom, shapes: FloatArray, scales: FloatArray, threshold: float) -> _Design:
    """Return the envelope with about the least mass, which accepts the most."""
    running = shapes[scales > 0].cumsum()
    counts = {min(int((running < limit).sum()), _MOST_TERMS) for limit in (0.03, 0.3, 1)}
    if not atom.edge:  # without tilts, only terms of their own can do better than none
        counts = {len(shapes)}
    options = [(0, 0.0)]
    for n_own in sorted(counts - {0}):
        # The first atoms share what the threshold leaves above the others' mean, or above 0.
        for room in {threshold - shapes[n_own:] @ scales[n_own:], threshold}:
            deltas = 0.999 * 4.0 ** -np.arange(8) * room / n_own
            options += [(n_own, delta) for delta in deltas if delta > 0]

    # Each term's tilts approach the edge for its largest scale, if that is positive.
    sizes = np.abs([*scales, (threshold or scales[0]) / (1 + shapes.sum())])
    logs = np.arange(np.log(sizes.max()) + 16, np.log(sizes.min()) - 16, -_TILT_STEP)
    rooms = np.append(np.inf, np.exp(logs) if atom.edge else [])
    tilts = atom.edge / (np.maximum(scales[: max(counts) + 1, None], 0) * (1 + 1e-12) + rooms)
    cgfs = np.array(
        [atom.cgf(np.outer(row, scales[i:])) @ shapes[i:] for i, row in enumerate(tilts)]
    )
    deltas = np.array([delta for _, delta in options[1:]])
    shares = np.zeros((len(options), *tilts.shape))
    for i in range(max(counts) if len(deltas) else 0):
        shares[1:, i] = atom.log_share_above(shapes[i], tilts[i] * scales[i], deltas / scales[i])

    def build(option: int) -> tuple[float, _Design]:
        n_own, delta = options[option]
        terms = np.arange(min(n_own + 1, len(shapes)))
        thresholds = threshold - delta * terms
        logs = cgfs[terms] - tilts[terms] * thresholds[:, None]
        guesses = logs + np.where(terms[:, None] < n_own, shares[option, terms], 0.0)
        best = terms, np.nan_to_num(guesses, nan=np.inf).argmin(axis=1)
        design = _Design(n_own, delta, thresholds, tilts[best], logs[best])
        return special.logsumexp(guesses[best]), design

    return min(map(build, range(len(options))), key=lambda built: built[0])[1]


def gamma_above(shape: float, cut: float, count: int, rng: np.random.Generator) -> FloatArray:
    """Draw Gammas of a shape <= 1 given that they exceed ``cut``, far faster than by inversion.

    The envelope is the density's power up to 1, and its exponential from there on.
    """
    cut = max(cut, 1e-300)
    knee = max(cut, 1.0)
    growth = np.expm1(shape * np.log(knee / cut))
    power_mass = cut**shape * growth / shape
    exponential_mass = np.exp(cut - knee)
    draws = np.empty(0)
    while (size := 2 * (count - len(draws))) > 0:
        is_low = rng.random(size) * (power_mass + exponential_mass) < power_mass
        low = cut * np.exp(np.log1p(rng.random(size) * growth) / shape)
        high = knee + rng.standard_exponential(size)
        chances = np.where(is_low, np.exp(cut - low), (high / knee) ** (shape - 1))
        draws = np.append(draws, np.where(is_low, low, high)[rng.random(size) < chances])
    return draws[:count]
