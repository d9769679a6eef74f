"""From a law with a continuous Thorin measure to a few atoms.

The exponent ``-log E exp(-z Y) = sum_i shapes[i] * log(1 + z * scales[i])`` is linear in the
shapes, so least squares searches the scales alone (variable projection). It is matched on a ray
of ``z`` near the imaginary axis, where an error in the transform is about the error in the cdf.
The mean and the variance, which a heavy tail holds beyond the reach of any ``z``, are linear in the
shapes too, and are two more rows of the same problem.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gammaconv._numerics.inversion import contour
from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._support.progress import progress_bar
from gammaconv._support.types import ComplexArray, FloatArray

#: The error in the cdf above which an approximation comes with a warning.
TOLERANCE = 1e-4
#: The probabilities at which it is measured: several to each swing of the error.
LEVELS = special.expit(np.sinh(np.linspace(-3.2, 3.2, 301)))
# The transform is matched until it is this close to 1, or to 0.
_NEAR_ONE = 1e-9
_NEAR_ZERO = 1e-7
# Spacing of log |z|: a few points between any two atoms.
_RATE_STEP = 0.25
# Scales stay within this many e-folds of 1 / |z|; a smaller one is a shift, to 7 digits.
_MARGIN = 12.0
# Residuals are divided by this power of |1 - transform|: first in favour of the upper tail,
# and then, if the cdf has no accuracy to spare, not at all.
_TAIL_POWERS = (0.4, 0.0)
# The weights of the relative errors in the mean and the variance, beside those in the transform.
_CUMULANT_WEIGHTS = np.array([0.1, 0.02])
# A root-mean-square residual that counts as exact.
_EXACT = 1e-11
# Gauss-Newton steps after new atoms, and for a fit that is kept.
_FEW_STEPS = 5
_MANY_STEPS = 30
# A step or an atom that takes less than this share off the residual ends the search.
_STALL = 1e-3
# A new atom that leaves more than this share of the residual gets the longer search.
_GOOD_GAIN = 0.9
# Places to try for a new atom: the best-looking one may lead straight back.
_TRIES = 3
# When the atoms double, their range grows by about one of these numbers of its end gaps.
_REACHES = (0.0, 0.6, 1.2)
# Gauss nodes for each bin of log scales, and the bins' width: together right to 1e-9.
_BIN_NODES = 4
_BIN_WIDTH = 0.5


class ScalarAtoms(NamedTuple):
    """Shapes and scales, each of shape ``(n_atoms,)``."""

    shapes: FloatArray
    scales: FloatArray

    def exponent(self, z: Any) -> Any:
        """Return ``-log E exp(-z Y)``."""
        return special.log1p(np.multiply.outer(z, self.scales)) @ self.shapes

    def cumulants(self) -> FloatArray:
        """Return the mean and the variance."""
        means = self.shapes * self.scales
        return np.array([means.sum(), means @ self.scales])

    def cdf(self, x: FloatArray) -> FloatArray:
        """Return the cdf at ``x > 0`` to absolute accuracy, which spares the upper tail's work."""
        law = GammaSum(*self)
        order = x.argsort()
        integral = contour.invert(law.shapes, law.wide_scales, x[order], power=1, right=False)
        return (np.exp(integral.log_scale) * integral.value)[order.argsort()]


class Target(NamedTuple):
    """A law's exponent at ``rates`` on one complex ray, and its cdf at ``points``."""

    rates: ComplexArray
    exponent: ComplexArray
    points: FloatArray
    cdf: FloatArray
    #: The mean and the variance, each to be kept if it is finite.
    cumulants: FloatArray = np.full(2, np.inf)

    def error(self, atoms: ScalarAtoms) -> float:
        """Return the largest error in the cdf."""
        return float(np.abs(atoms.cdf(self.points) - self.cdf).max())


def telling_rates(
    transform: Callable[[ComplexArray], ComplexArray], low: float, high: float, angle: float
) -> ComplexArray:
    """Return rates ``z`` on a ray, with ``low < log |z| < high``, where the transform moves."""
    coarse = np.arange(low, high + 2, 2.0)
    values = transform(np.exp(coarse + 1j * angle))
    first = max(int(np.argmax(abs(1 - values) > _NEAR_ONE)) - 1, 0)
    last = np.append(coarse[abs(values) < _NEAR_ZERO], high)[0]
    rates = np.exp(np.arange(coarse[first], last, _RATE_STEP) + 1j * angle)
    ends = max(len(rates) - int(2 / _RATE_STEP), 0)
    return rates[: ends + 1 + np.count_nonzero(abs(transform(rates[ends:])) > _NEAR_ZERO)]


def condense(atoms: ScalarAtoms) -> ScalarAtoms:
    """Replace the atoms of each bin of scales by its Gauss rule, from Lanczos's recurrence."""
    logs, bins = np.unique(np.round(np.log(atoms.scales) / _BIN_WIDTH), return_inverse=True)
    centres = np.exp(logs * _BIN_WIDTH)
    masses = np.bincount(bins, atoms.shapes)
    x = atoms.scales / centres[bins]
    jacobi = np.zeros((len(logs), _BIN_NODES + 1, _BIN_NODES))
    vector = np.sqrt(atoms.shapes / masses[bins])
    previous = np.zeros(len(x))
    for k in range(_BIN_NODES):
        jacobi[:, k, k] = np.bincount(bins, x * vector**2)
        rest = (x - jacobi[bins, k, k]) * vector - previous
        norms = np.sqrt(np.bincount(bins, rest**2))
        norms[norms < 1e-7] = 0  # rounding error: the bin has no further atom
        jacobi[:, k + 1, k] = norms
        previous = vector * norms[bins]
        vector = rest / np.where(norms, norms, np.inf)[bins]
    nodes, vectors = np.linalg.eigh(jacobi[:, :-1])
    shapes = masses[:, None] * vectors[:, 0] ** 2
    used = (shapes > 0) & (nodes > 0)
    return ScalarAtoms(shapes[used], (nodes * centres[:, None])[used])


def atomic_target(atoms: ScalarAtoms) -> Target:
    """Return the target of a law with many atoms."""
    atoms = condense(atoms)
    top = -np.log(atoms.scales.max())
    low = top - np.log1p(atoms.shapes.sum()) - 25
    high = min(top + 600, 700)
    rates = telling_rates(lambda z: np.exp(-atoms.exponent(z)), low, high, np.pi / 2)
    # Atoms too small for any rate to tell apart act through their mean alone.
    shift = np.exp(-_MARGIN) / abs(rates[-1])
    small = atoms.scales < shift
    shapes = np.append(atoms.shapes[~small], atoms.shapes[small] @ atoms.scales[small] / shift)
    atoms = ScalarAtoms(shapes, np.append(atoms.scales[~small], shift))
    law = GammaSum(*atoms)
    points = law.quantile(LEVELS[::10], False).clip(1e-300, 1e300)
    points = np.exp(np.interp(np.arange(len(LEVELS)) / 10, range(len(points)), np.log(points)))
    return Target(rates, atoms.exponent(rates), points, special.expit(law.log_odds(points)))


def fit(target: Target, n_atoms: int) -> tuple[ScalarAtoms, float]:
    """Return at most ``n_atoms`` atoms close to the target, and their error in the cdf."""
    fits = []
    for power in _TAIL_POWERS:
        atoms = _LeastSquares(target, power).solve(n_atoms)
        fits.append((atoms, target.error(atoms)))
        if fits[-1][1] < TOLERANCE / 2:
            break
    return min(fits, key=lambda pair: pair[1])


class _Trial(NamedTuple):
    logs: FloatArray  # of the scales
    shapes: FloatArray
    columns: FloatArray
    residual: FloatArray
    loss: float


class _LeastSquares:
    """Adds atoms where they help most, and then moves them all."""

    def __init__(self, target: Target, tail_power: float) -> None:
        self.log_rates = np.log(abs(target.rates))[:, None]
        self.ray = target.rates[0] / abs(target.rates[0])
        distance = np.minimum(abs(target.exponent), 1) + _NEAR_ONE
        self.weights = (np.exp(-target.exponent.real) / distance**tail_power)[:, None]
        self.orders = 1 + np.flatnonzero(np.isfinite(target.cumulants))
        self.log_cumulants = np.log(target.cumulants[self.orders - 1])
        exponent = target.exponent[:, None]
        self.values = self._rows(exponent.real, exponent.imag, np.ones((len(self.orders), 1)))[:, 0]
        high, low = -self.log_rates[[0, -1], 0]
        self.candidates = np.linspace(low - 3, high, min(len(target.rates), 300))
        if len(self.orders):
            # A far atom holds what the others leave of the cumulants. The mean lies at the scale
            # variance / mean on average, which may be beyond every rate.
            far = np.diff(self.log_cumulants).max(initial=high) + _MARGIN
            self.candidates = np.append(self.candidates, np.linspace(high + 1, far, int(_MARGIN)))
        self.bounds = low - _MARGIN, self.candidates[-1] + _MARGIN
        self.options = self._columns(self.candidates)
        self.options /= np.linalg.norm(self.options, axis=0)

    def _rows(self, real: FloatArray, imag: FloatArray, shares: FloatArray) -> FloatArray:
        """Weigh and stack the two parts of exponents, and their shares of the cumulants."""
        shares = shares * _CUMULANT_WEIGHTS[self.orders - 1, None]
        return np.concatenate([real * self.weights, imag * self.weights, shares])

    def _shares(self, logs: FloatArray) -> FloatArray:
        return np.exp(self.orders[:, None] * logs - self.log_cumulants[:, None])

    def _columns(self, logs: FloatArray) -> FloatArray:
        """Return the rows of ``log(1 + z * scale)``, in real arithmetic, which is far faster."""
        log_sizes = self.log_rates + logs
        sizes = np.exp(log_sizes)
        folded = np.exp(-abs(log_sizes))
        real = np.log1p(folded * (2 * self.ray.real + folded)) / 2 + np.maximum(log_sizes, 0)
        imag = np.arctan2(sizes * self.ray.imag, 1 + sizes * self.ray.real)
        return self._rows(real, imag, self._shares(logs))

    def _slopes(self, trial: _Trial) -> FloatArray:
        products = np.exp(self.log_rates + trial.logs) * self.ray
        slopes = products / (1 + products)
        shares = self.orders[:, None] * self._shares(trial.logs)
        return self._rows(slopes.real, slopes.imag, shares) * trial.shapes

    def _trial(self, logs: FloatArray) -> _Trial:
        """Return the best shapes for these log scales, without the atoms that get none."""
        from scipy.optimize import nnls

        columns = self._columns(logs)
        norms = np.linalg.norm(columns, axis=0)
        shapes = nnls(columns / norms, self.values, maxiter=100 * len(logs))[0] / norms
        residual = self.values - columns @ shapes
        used = shapes > 0
        loss = float(np.sqrt(np.mean(residual**2)))
        return _Trial(logs[used], shapes[used], columns[:, used], residual, loss)

    def _move(self, trial: _Trial, steps: int) -> _Trial:
        """Take Levenberg-Marquardt steps in the log scales."""
        damping = 1.0
        for _ in range(steps):
            # What the shapes cannot make up for, of the slopes and the residual, in a small basis.
            count = len(trial.logs)
            matrix = np.column_stack([trial.columns, self._slopes(trial), trial.residual])
            rest = np.asarray(np.linalg.qr(matrix, mode="r"))[count:, count:]
            left, sizes, right = np.linalg.svd(rest[:, :-1], full_matrices=False)
            pull = sizes * (rest[:, -1] @ left)
            while damping < 1e6 and trial.loss > _EXACT:
                step = (pull / (sizes**2 + damping * trial.loss**2)) @ right
                moved = self._trial(np.clip(trial.logs + step, *self.bounds))
                if moved.loss < trial.loss:
                    break
                damping *= 8
            else:
                break
            before = trial.loss
            trial = moved
            damping = damping / 5
            if trial.loss > before * (1 - _STALL):
                break
        return trial

    def _additions(self, trial: _Trial, n_atoms: int) -> Iterator[_Trial]:
        """Yield fits with more atoms, the most promising first."""
        # The best scales of a continuous measure are spaced alike, however many they are.
        count = len(trial.logs)
        if count > 2 and (more := min(2 * count, n_atoms)) > count + 1:
            guesses = (_spread(trial.logs, more, reach).clip(*self.bounds) for reach in _REACHES)
            start = min(map(self._trial, guesses), key=lambda guess: guess.loss)
            spread = self._move(start, _FEW_STEPS)
            if spread.loss < trial.loss * _GOOD_GAIN ** (len(spread.logs) - count):
                yield spread
        # The others' scales should be free to adjust; failing that, their shapes alone.
        for free in (np.hstack([trial.columns, self._slopes(trial)]), trial.columns):
            basis = np.linalg.qr(free)[0]
            novel = self.options - basis @ (basis.T @ self.options)
            gain = trial.residual @ novel / (np.linalg.norm(novel, axis=0) + _EXACT)
            for _ in range(_TRIES):
                best = self.candidates[gain.argmax()]
                gain[abs(self.candidates - best) < 1] = -np.inf
                grown = self._move(self._trial(np.append(trial.logs, best)), _FEW_STEPS)
                is_good = grown.loss < trial.loss * _GOOD_GAIN
                yield grown if is_good else self._move(grown, _MANY_STEPS)

    def solve(self, n_atoms: int) -> ScalarAtoms:
        trial = self._trial(self.candidates[[np.argmax(self.values @ self.options)]])
        trial = self._move(trial, _MANY_STEPS)
        with progress_bar("Placing atoms", None) as report:
            for _ in range(3 * n_atoms):  # an atom may push out another
                if len(trial.logs) == n_atoms or trial.loss <= _EXACT:
                    break
                goal = trial.loss * (1 - _STALL)
                additions = self._additions(trial, n_atoms)
                grown = next((new for new in additions if new.loss < goal), None)
                if grown is None:
                    break
                trial = self._move(grown, _MANY_STEPS) if len(grown.logs) == n_atoms else grown
                report(len(trial.logs) / n_atoms)
        order = np.argsort(-trial.logs)
        return ScalarAtoms(trial.shapes[order], np.exp(trial.logs[order]))


def _spread(logs: FloatArray, count: int, reach: float) -> FloatArray:
    """Return more log scales, spaced like these over a range that is wider by ``reach`` gaps."""
    reach = reach * np.log2(count / len(logs))
    logs = np.sort(logs)
    low, high = logs[[0, -1]] + reach * (logs[[0, -1]] - logs[[1, -2]])
    stretched = low + (logs - logs[0]) * (high - low) / (logs[-1] - logs[0])
    return np.interp(np.linspace(0, len(logs) - 1, count), np.arange(len(logs)), stretched)
