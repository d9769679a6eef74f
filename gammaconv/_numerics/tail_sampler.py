"""Exact draws of independent Gammas given that their sum exceeds a threshold.

Rejection from an exponentially tilted law is exact, since ``1{Y > v} <= exp(theta (Y - v))``. It
accepts about as often as the largest scale's shape, though, which a fitted model makes tiny. So the
envelope has one more term for each such atom, ``1{W_i > delta} exp(theta_i (S_i - v + i delta))``,
where ``S_i`` adds the parts ``W`` from ``i`` on. If ``Y > v``, the last ``S_i`` above its own
threshold has ``W_i > delta``, so the terms still add up to at least 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._support.types import FloatArray

# At most this many atoms get a term of their own.
_MAX_TERMS = 32
# The tilts tried, as shares of the largest possible one.
_TILTS = np.append(0.0, special.expit(np.linspace(-16, 16, 129)))
# Gamma draws in one batch, and in all: the latter is about a quarter of an hour.
_BATCH, _MAX_WORK = 1 << 21, 3e10


class _Envelope(NamedTuple):
    """One entry a term; the last term belongs to all the remaining atoms, if there are any."""

    n_own: int
    delta: float
    thresholds: FloatArray
    tilts: FloatArray
    log_masses: FloatArray


def draw_above(
    law: GammaSum, threshold: float, probability: float, size: int, rng: np.random.Generator
) -> FloatArray:
    """Return ``size`` rows of unit-scale Gammas given ``Y > threshold``, of this probability."""
    envelope = _best_envelope(law, threshold)
    log_mass = special.logsumexp(envelope.log_masses)
    acceptance = min(1.0, np.exp(np.log(probability) - log_mass))
    if size * len(law.shapes) > _MAX_WORK * acceptance:
        raise ValueError(
            f"only {acceptance:.1e} of the proposals would be accepted, too few for {size} "
            "scenarios; ask for fewer, or prune the model"
        )
    result, filled = np.empty((size, len(law.shapes))), 0
    while filled < size:
        batch = int(min(1.2 * (size - filled) / acceptance, _BATCH / len(law.shapes))) + 16
        counts = rng.multinomial(batch, special.softmax(envelope.log_masses))
        parts = np.vstack([_propose(law, envelope, *term, rng) for term in enumerate(counts)])
        parts = parts[parts.sum(axis=1) > threshold]
        accepted = parts[rng.random(len(parts)) * _height(envelope, parts) < 1]
        kept = rng.permutation(accepted)[: size - filled]  # proposals come sorted by their term
        result[filled : filled + len(kept)] = kept / law.scales
        filled += len(kept)
    return result


def _best_envelope(law: GammaSum, threshold: float) -> _Envelope:
    running = law.shapes.cumsum()
    options = [(0, 0.0)]
    for n_own in {min(int((running < limit).sum()), _MAX_TERMS) for limit in (0.03, 0.3, 1)} - {0}:
        options += [(n_own, share * threshold / n_own) for share in 4.0 ** -np.arange(8) * 0.999]
    # The cgf of the atoms from i on, at each of the tilts open to them.
    firsts = range(min(max(options)[0] + 1, len(law.shapes)))
    tilted = (np.outer(_TILTS, law.scales[i:] / law.scales[i]) for i in firsts)
    cgfs = np.array([-np.log1p(-inner) @ law.shapes[i:] for i, inner in enumerate(tilted)])

    def build(n_own: int, delta: float) -> _Envelope:
        terms = np.arange(min(n_own + 1, len(law.shapes)))
        thresholds, tilts = threshold - delta * terms, _TILTS / law.scales[terms, None]
        logs = cgfs[terms] - tilts * thresholds[:, None]
        cuts = delta * (1 - _TILTS) / law.scales[:n_own, None]
        logs[:n_own] += np.log(special.gammaincc(law.shapes[:n_own, None], cuts))
        best = logs.argmin(axis=1)
        return _Envelope(n_own, delta, thresholds, tilts[terms, best], logs[terms, best])

    envelopes = (build(*option) for option in sorted(options))
    return min(envelopes, key=lambda envelope: special.logsumexp(envelope.log_masses))


def _propose(
    law: GammaSum, envelope: _Envelope, term: int, count: int, rng: np.random.Generator
) -> FloatArray:
    """Draw the parts ``W`` from the law that one term of the envelope weights."""
    scales = law.scales.copy()
    scales[term:] /= 1 - envelope.tilts[term] * scales[term:]
    draws = rng.standard_gamma(law.shapes, (count, len(scales)))
    if term < envelope.n_own:
        draws[:, term] = gamma_above(law.shapes[term], envelope.delta / scales[term], count, rng)
    return draws * scales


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


def _height(envelope: _Envelope, parts: FloatArray) -> FloatArray:
    sums = parts[:, ::-1].cumsum(axis=1)[:, ::-1][:, : len(envelope.tilts)]
    terms = np.exp(envelope.tilts * (sums - envelope.thresholds))
    terms[:, : envelope.n_own][parts[:, : envelope.n_own] <= envelope.delta] = 0
    return terms.sum(axis=1)
