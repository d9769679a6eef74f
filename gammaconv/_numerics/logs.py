"""Sums of exponentials in logarithms, for real or complex arrays."""

from typing import Any

import numpy as np
from scipy import special

# A term below the largest by this logarithm cannot change a sum.
_NEGLIGIBLE = 45.0
# From this length on, an array is worth several passes.
_LONG = 256


def log_sum(logs: Any) -> Any:
    """Return ``log(sum(exp(logs)))`` over the first axis, with the phase of its largest term.

    So the imaginary part counts full turns, as a cgf's does.
    """
    logs = np.asarray(logs)
    largest = np.take_along_axis(logs, logs.real.argmax(axis=0, keepdims=True), axis=0)[0]
    gaps = logs - largest
    terms = np.exp(gaps, out=np.zeros_like(gaps), where=gaps.real > -_NEGLIGIBLE)
    return np.where(np.isfinite(largest), largest + np.log(terms.sum(axis=0)), largest)


def log_mean_exp(log_weights: Any, logs: Any) -> Any:
    """Return `log_sum` under weights that add up to 1, without losing the digits of a small one."""
    weighted = log_weights + logs
    result = log_sum(weighted)
    if (is_small := np.abs(result) < 0.1).any():
        log_weights = np.broadcast_to(log_weights, weighted.shape)[:, is_small]
        logs = logs[:, is_small]
        weighted = weighted[:, is_small]
        rises = np.where(
            logs.real < _NEGLIGIBLE, np.exp(log_weights) * np.expm1(logs), np.exp(weighted)
        )
        result[is_small] = special.log1p(rises.sum(axis=0))
    return result


def log_log1p_exp(a: Any) -> Any:
    """Return ``log(log(1 + exp(a)))``, which can neither overflow nor underflow."""
    is_tiny = np.real(a) < -_NEGLIGIBLE
    is_huge = np.real(a) > _NEGLIGIBLE
    return np.select([is_tiny, is_huge], [a, np.log(a)], np.log(special.log1p(np.exp(a))))


def log1p(z: Any) -> Any:
    """Return ``log(1 + z)``. For long complex arrays, real functions are several times as fast."""
    if not np.iscomplexobj(z) or np.size(z) < _LONG:
        return special.log1p(z)
    x = z.real
    y = z.imag
    growth = x * (x + 2) + y * y  # |1 + z|**2 - 1
    result = np.empty_like(z)
    result.real = np.log1p(growth) / 2
    result.imag = np.arctan2(y, 1 + x)
    is_lost = ~((growth > -0.75) & (growth < np.inf))
    result[is_lost] = special.log1p(z[is_lost])
    return result
