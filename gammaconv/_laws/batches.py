"""The run-time check of a law that holds weighted draws, however deep within it they lie.

Such a law has `Law._batches`: the same law from each batch of the draws. A result is computed again
from each of those, and their disagreement bounds its error.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from gammaconv._numerics.draws.weighted import BATCHES, noise
from gammaconv._support.alerts import AccuracyWarning, collected, warn
from gammaconv._support.types import FloatArray

F = TypeVar("F", bound=Callable[..., Any])
#: From a law and some results, to the sizes that their errors are relative to.
Unit = Callable[[Any, FloatArray], FloatArray]

#: The promised relative errors: of a mean, a VaR or a TVaR, and of a part of an allocation.
OF_AMOUNTS = 0.002
OF_PARTS = 0.004
# The same for the smaller tail's probability, and for the price of a layer.
_OF_TAILS = 0.02


class Batches(NamedTuple):
    """The same law from each batch of its draws."""

    laws: list[Any]
    #: The relative error that it promises for amounts. It promises no less of anything else.
    accuracy: float


def of_composite(parts: Sequence[Any], build: Callable[[Any], Any]) -> Batches | None:
    """Return the batches of a law with these parts, which ``build`` makes from a map of parts."""
    drawn = [part._batches for part in parts if part._batches]
    if not drawn:
        return None

    def batch(at: int) -> Any:
        return build(lambda part: part._batches.laws[at] if part._batches else part)

    return Batches([batch(at) for at in range(BATCHES)], max(batches.accuracy for batches in drawn))


def _checking(accuracy: float, unit: Unit) -> Callable[[F], F]:
    """Decorate a function of a law, so that it warns if draws leave it less accurate than this."""

    def decorate(function: F) -> F:
        first = function.__code__.co_varnames[0]

        @functools.wraps(function)
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            result = function(*args, **kwargs)
            law = args[0] if args else kwargs.pop(first)
            if law._batches:
                with np.errstate(all="ignore"):
                    errors = _errors(
                        law._batches.laws, lambda batch: function(batch, *args[1:], **kwargs)
                    )
                    relative = np.where(errors == 0, 0.0, errors / unit(law, result))
                error = np.max(np.nan_to_num(relative, nan=1.0)[np.isfinite(result)], initial=0)
                promised = max(accuracy, law._batches.accuracy)
                warn_of_draws(function.__name__, error, promised)
            return result

        return cast(F, wrapper)

    return decorate


def _errors(batches: list[Any], function: Callable[[Any], Any]) -> Any:
    try:
        with collected(AccuracyWarning):
            return noise(np.array([function(batch) for batch in batches]))
    except ValueError:  # a condition that some batch never meets
        return np.inf


def warn_of_draws(subject: str, error: float, accuracy: float) -> None:
    """Warn if this relative error is more than was promised."""
    if error > accuracy:
        size = f"{100 * error:.2g}%" if error < 0.99 else "100% or more"
        warn(
            f"{subject} comes from weighted draws, and may be off by {size}; the aim is "
            f"{100 * accuracy:g}%",
            AccuracyWarning,
            error,
        )


def _itself(law: Any, values: FloatArray) -> FloatArray:
    return np.abs(values)


def _itself_or_mean(law: Any, values: FloatArray) -> FloatArray:
    mean = np.max(np.abs(law.mean()))
    return np.maximum(np.abs(values), mean if mean < np.inf else 0.0)


def _smaller_tail(law: Any, values: FloatArray) -> FloatArray:
    return np.maximum(np.minimum(values, 1 - values), 1e-12)


def _smaller_tail_in_logs(law: Any, values: FloatArray) -> FloatArray:
    return _smaller_tail(law, np.exp(values)) / np.exp(values)


checks_amounts = _checking(OF_AMOUNTS, _itself_or_mean)
checks_parts = _checking(OF_PARTS, _itself)
checks_layers = _checking(_OF_TAILS, _itself)
checks_tails = _checking(_OF_TAILS, _smaller_tail)
checks_log_tails = _checking(_OF_TAILS, _smaller_tail_in_logs)
