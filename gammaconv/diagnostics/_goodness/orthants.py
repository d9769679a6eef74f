"""The paper's test, on the joint distribution function."""

import numpy as np

from gammaconv._support.progress import tracked
from gammaconv._support.types import FloatArray
from gammaconv.diagnostics._goodness.ecdf import count_below
from gammaconv.diagnostics._inputs import resamples
from gammaconv.estimation._rows.recording import Recording

# The functions are compared at as many points as there are rows, within these bounds: fewer would
# miss gaps, and more would make the cost quadratic without finding any.
_POINTS = (1000, 10_000)
# Samples averaged into the model's distribution function. With a single one, half of the
# statistic's variance would come from the seed and not from the data.
_REFERENCES = 8


class OrthantTest:
    """Gaps between a sample's distribution function and the model's, at points from the model."""

    def __init__(self, recording: Recording, size: int, rng: np.random.Generator) -> None:
        self._recording = recording
        self._rng = rng
        self._points = recording.draw(int(np.clip(size, *_POINTS)), rng)
        length = max(size, len(self._points))
        references = (
            recording.draw(length, rng) for _ in tracked(range(_REFERENCES), "Simulating")
        )
        self._expected = np.mean([self._ecdf(rows) for rows in references], axis=0)

    def _ecdf(self, sample: FloatArray) -> FloatArray:
        return count_below(sample, self._points) / len(sample)

    def statistics(self, sample: FloatArray) -> FloatArray:
        """Return the largest gap and the mean squared gap."""
        gaps = self._ecdf(sample) - self._expected
        return np.array([np.abs(gaps).max(), np.mean(gaps**2)])

    def resample(self, sample: FloatArray, count: int) -> FloatArray:
        """Return ``count`` rows of statistics, exchangeable with the sample's under the model."""
        samples = (self._recording.like_data(len(sample), self._rng) for _ in resamples(count))
        return np.array([self.statistics(simulated) for simulated in samples])
