"""What every law must do, whatever its class.

The references are the law's own draws, and identities between functions that are computed apart.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from gammaconv._laws import interface
from gammaconv._support import checks
from gammaconv._support.alerts import AccuracyWarning, collected, warn
from gammaconv._support.types import Seed
from gammaconv.testing import _scalar, _vector
from gammaconv.testing._trial import Trial, assert_close, assert_mean, require, total_of

# What the manual promises for a law on a grid, unless it is of a table or of weighted draws.
_USUAL_ACCURACY = 1e-6


def check_law(law: Any, *, accuracy: float | None = None, rng: Seed = 0) -> None:
    """Run the battery that every law of the package passes, and raise at the first failure.

    It compares the law's draws with its transform, moments, distribution functions and risk
    measures, and those with each other. For a vector it also tries linear maps, allocations and
    tail scenarios. That takes a few seconds.

    Parameters
    ----------
    law : a gammaconv law
        Such as a `LevyConvolution` on a base of your own, or a subclass.
    accuracy : float, optional
        The relative error allowed to a probability. By default it is 1e-6, or what the manual
        promises for the law if that is less.
    rng : int or numpy.random.Generator
        A correct law fails by chance with fewer than one seed in a thousand.

    Raises
    ------
    AssertionError
        With the property that failed and the figures. A property is excused if the law gave an
        `AccuracyWarning` on the way, which is passed on.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> check_law(GammaConvolution([0.5, 2.0], [10.0, 1.0]))
    >>> class Careless(GammaConvolution):
    ...     def var(self):
    ...         return self.shapes @ self.scales
    >>> check_law(Careless([0.5, 2.0], [10.0, 1.0]))
    Traceback (most recent call last):
    AssertionError: not true of this Careless: the draws match the transform and the moments...
    """
    if not interface.is_law(law):
        raise ValueError(f"law must be a gammaconv law; found {type(law).__name__}")
    if accuracy is None:
        accuracy = max(_USUAL_ACCURACY, interface.evaluator(total_of(law))[0].accuracy)
    trial = Trial(law, checks.number(accuracy, "accuracy", positive=True), checks.generator(rng))
    of_its_kind = _scalar.PROPERTIES if interface.columns(law).is_scalar else _vector.PROPERTIES
    for check in (*_PROPERTIES, *of_its_kind):
        _run(check, trial)


def _run(check: Callable[[Trial], None], trial: Trial) -> None:
    failure = None
    with collected(AccuracyWarning) as warnings:
        try:
            check(trial)
        except AssertionError as error:
            failure = error
    for warning in warnings[:1]:
        warn(str(warning), AccuracyWarning)
    if failure and not warnings:
        claim = check.__name__.replace("_", " ")
        raise AssertionError(f"not true of this {type(trial.law).__name__}: {claim}\n{failure}")


def it_is_an_immutable_value(trial: Trial) -> None:
    law = trial.law
    twin = copy.deepcopy(trial.law)
    require(twin == law, "a copy differs")
    require(hash(twin) == hash(law), "a copy has another hash")
    require(law != law + np.maximum(np.abs(interface.columns(law).loc), 1)[0], "a shift is equal")
    assert_close("a copy's draws", twin.rvs(3, rng=0), law.rvs(3, rng=0), 0)
    require(type(law).__name__ in repr(law), "the repr does not name the class")
    try:
        law.anything = 1
    except AttributeError:
        return
    raise AssertionError("an attribute could be set")


def the_draws_match_the_transform_and_the_moments(trial: Trial) -> None:
    law = trial.law
    draws = trial.draws
    t = trial.frequency
    for factor in (0.4, 2.0):
        waves = np.exp(1j * factor * np.dot(draws, t))
        exact = law.mgf(1j * factor * t)
        assert_mean("mgf", np.column_stack([waves.real, waves.imag]), [exact.real, exact.imag])
    assert_close("cgf at 0", law.cgf(0 * t), 0, 0, atol=1e-12)
    assert_close("std", law.std() ** 2, law.var(), 1e-7)
    if trial.has_settled_moments:
        assert_mean("mean", draws, law.mean())
        assert_mean("var", (draws - law.mean()) ** 2, law.var(), atol=1e-12 * law.mean() ** 2)


def arithmetic_acts_on_the_transform(trial: Trial) -> None:
    law = trial.law
    t = 0.2j * trial.frequency
    shift = 3 / np.max(trial.frequency)
    rounding = 1e-14 * np.abs(np.dot(t, np.median(trial.draws, axis=0)))
    for name, found, expected in [
        ("2 X + c", (2 * law + shift).mgf(t), law.mgf(2 * t) * np.exp(shift * t.sum())),
        ("X / 2 - c", (law / 2 - shift).mgf(t), law.mgf(t / 2) * np.exp(-shift * t.sum())),
        ("X + X", (law + law).mgf(t), law.mgf(t) ** 2),
    ]:
        assert_close(name, found, expected, max(1e-7, trial.accuracy), atol=1e-12 + rounding)


_PROPERTIES = [
    it_is_an_immutable_value,
    the_draws_match_the_transform_and_the_moments,
    arithmetic_acts_on_the_transform,
]
