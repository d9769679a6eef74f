"""A vector of Gamma atoms, seen from a total in which some columns count against the others."""

from typing import Any

import numpy as np
from scipy import special

from gammaconv._laws.atoms import AtomPortfolio
from gammaconv._numerics.evaluator import TINY
from gammaconv._numerics.inversion.signed_sum import SignedSum
from gammaconv._numerics.tail_sampler import Envelope, GammaParts, TailSampler
from gammaconv._support.types import FloatArray

# Draws of the atoms held at once, so that memory follows the output.
_BLOCK = 1 << 22
# At most this many atoms get a term of their own in the envelope.
_MAX_TERMS = 32
# The log of the ratio between the tilts tried: even at p = 1 - 1e-16, it costs under a factor of 2.
_TILT_STEP = 0.2
# From this total shape on, less than 1e-30 of a law of ordinary scales underflows.
_UNDERFLOWS = 0.1


class SignedPortfolio(AtomPortfolio):
    """The total's atoms have scales of either sign, in descending order."""

    def __init__(self, vector: Any, weights: FloatArray) -> None:
        super().__init__(vector, weights)
        if isinstance(self.total, SignedSum) and self.total.mass < _UNDERFLOWS:
            scales = 2 * vector.project(weights).weights
            self.total = _Underflowing(vector.shapes, scales, np.zeros(len(scales)), 0.0)

    def mean_at(self, y: float) -> FloatArray:
        if y == -np.inf:
            raise ValueError("the VaR at p=0 is -inf, which has no shares; raise p")
        return super().mean_at(y)

    def draw_above(
        self, y: float, probability: float, size: int, rng: np.random.Generator
    ) -> FloatArray:
        X, total = self.vector, self.total
        if y in total.point_masses()[0]:
            raise ValueError("the VaR at this p is too near zero for a float; choose another p")
        kind = _SignedSampler if total.scales[-1] < 0 else TailSampler
        sampler = kind(GammaParts(), total.shapes, total.scales, y, probability, size)
        others = np.setdiff1d(np.flatnonzero(X.shapes), total.atoms)
        scenarios, length = np.empty((size, X.dim)), max(1, _BLOCK // X.n_atoms)
        for block in (scenarios[start : start + length] for start in range(0, size, length)):
            draws = np.zeros((len(block), X.n_atoms))
            draws[:, others] = rng.standard_gamma(X.shapes[others], (len(block), len(others)))
            draws[:, total.atoms] = sampler.draw(len(block), rng)
            block[:] = X.loc + draws @ X.measure.scales
        return scenarios


class _Underflowing(SignedSum):
    """The values that underflow count as a mass at zero, since one quantile stands for them all."""

    def point_masses(self) -> tuple[FloatArray, FloatArray]:
        below, up_to = self.probability(np.array([-TINY, TINY]), upper=False)
        return np.zeros(1), np.log([up_to - below])


class _SignedSampler(TailSampler):
    """The envelope holds as it is, if the negative atoms are all among those of its last term."""

    def _best_envelope(self) -> Envelope:
        shapes, scales = self.shapes, self.scales
        running = shapes[scales > 0].cumsum()
        counts = {min(int((running < limit).sum()), _MAX_TERMS) for limit in (0.03, 0.3, 1)}
        # Each term's tilts approach the inverse of its largest scale, if that is positive.
        sizes = np.abs([*scales, (self.threshold or scales[0]) / (1 + shapes.sum())])
        logs = np.arange(np.log(sizes.max()) + 16, np.log(sizes.min()) - 16, -_TILT_STEP)
        tops = np.maximum(scales[: max(counts) + 1, None], 0)
        thetas = 1 / (tops * (1 + 1e-12) + np.append(np.inf, np.exp(logs)))
        cgfs = np.array(
            [-np.log1p(-np.outer(own, scales[i:])) @ shapes[i:] for i, own in enumerate(thetas)]
        )

        def build(n_own: int, delta: float) -> Envelope:
            thresholds = self.threshold - delta * np.arange(n_own + 1)
            masses = cgfs[: n_own + 1] - thetas[: n_own + 1] * thresholds[:, None]
            cuts = delta * (1 / tops[:n_own] - thetas[:n_own])
            masses[:n_own] += np.log(special.gammaincc(shapes[:n_own, None], cuts))
            best: Any = np.arange(n_own + 1), np.nan_to_num(masses, nan=np.inf).argmin(axis=1)
            return Envelope(n_own, delta, thresholds, thetas[best], masses[best])

        envelopes = [build(0, 0.0)]
        for n_own in sorted(counts - {0}):
            # The first atoms share what the threshold leaves above the others' mean, or above 0.
            for room in (self.threshold - shapes[n_own:] @ scales[n_own:], self.threshold):
                deltas = 0.999 * 4.0 ** -np.arange(8) * room / n_own
                envelopes += [build(n_own, delta) for delta in deltas if delta > 0]
        return min(envelopes, key=lambda envelope: special.logsumexp(envelope.log_masses))
