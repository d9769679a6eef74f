"""What a user must know of a fit: where it is poor, and what it assumes."""

import numpy as np

from gammaconv._support.tables import label
from gammaconv._support.totals import find_total
from gammaconv.bases import PoissonGamma
from gammaconv.estimation._default.method import Fitted
from gammaconv.estimation._quality.comparison import Comparison
from gammaconv.estimation._quality.dependence import Dependence
from gammaconv.estimation._quality.margins import margin_problems, tail_problem

# Problems and columns of each kind that are spelled out.
_MOST_SHOWN = 3
# Atoms blur the end of an extended tail: it is a power law only this many times less far.
_BLUR = 10
# From this xi on, a sample can hardly rule out 1, at which a tail has no mean.
_EXTREME_XI = 0.8


def judge(comparison: Comparison, fitted: Fitted) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return a sentence for each of the fit's worst problems, and the notes on it."""
    negative, missed, notes = [], [], _assumptions(comparison, fitted)
    heavy = _heavy(comparison, fitted)
    margins = _worst(margin_problems(comparison), "columns")
    if comparison.law.dim > 1:
        dependence = Dependence(comparison)
        negative = _worst(dependence.negative_pairs(), "pairs")
        missed = [] if negative else _worst(dependence.missed_pairs(), "pairs")
        notes.append(dependence.worst_contrast())
    # Negative dependence spoils the margins; otherwise poor margins spoil the dependence.
    problems = (*negative, *margins, *missed, *tail_problem(comparison, bool(heavy)))
    if summed := find_total(comparison.survey.pilot):
        twice = f"{summed.describe(comparison.names)}, so the model's total counts them twice"
        problems = (f"{twice}; leave that column out", *problems)
    total = comparison.law.dim * (comparison.law.dim > 1)
    if (xi := heavy.get(total, [0])[0]) > _EXTREME_XI:
        notes.insert(
            1,
            f"The tail of {comparison.label(total)} is so heavy (index {1 / xi:.1f} or less) that "
            "it may have no mean. A TVaR may then be far too low: use a VaR, or a layer's loss.",
        )
    return problems, tuple(notes)


def _worst(problems: list[tuple[float, str]], kind: str) -> list[str]:
    texts = [text for _, text in sorted(problems, reverse=True)[:_MOST_SHOWN]]
    rest = len(problems) - len(texts)
    return [*texts, f"the same goes for at least {rest} more of the {kind}"] if rest else texts


def _assumptions(comparison: Comparison, fitted: Fitted) -> list[str]:
    survey, names, notes = comparison.survey, comparison.names, [_tails(comparison, fitted)]
    if isinstance(fitted.base, PoissonGamma):
        notes.append(
            "A column is zero when it has no claim: the model adds up Poisson numbers of Gamma "
            f"claims of shape {fitted.base.shape:g}."
        )
    if len(capped := np.flatnonzero(survey.capped)):
        has_nil = bool(np.any(survey.terms.limits == 0))
        shares = [f"{survey.capped[j] / survey.weight:.1%} of {label(names, j)}" for j in capped]
        notes.append(
            f"Values at their limit ({_listed(shares)}) count as at least that. The model "
            "has no limits." + " Under a limit of 0, nothing is known of the amount." * has_nil
        )
    if survey.terms.has_thresholds:
        notes.append(
            f"The model is from the ground up, and puts {fitted.missed:.0%} of all claims below "
            "the thresholds. Where no row shows such claims, that is a guess: for the recorded "
            "ones, use above= in risk and compound."
        )
    if survey.terms.exposure is not None:
        notes.append("The model is for one unit of exposure.")
    return notes


def _tails(comparison: Comparison, fitted: Fitted) -> str:
    n_rows, dim, heavy = comparison.survey.n_rows, comparison.law.dim, _heavy(comparison, fitted)
    weighted = "" if comparison.survey.terms.weights is None else ", counted by their weights,"
    seen = f"The {n_rows:,.0f} rows{weighted} reach about the {_level(n_rows)} level."
    if fitted.base.mean() == np.inf:
        return f"{seen} Beyond it, the tail is the base's power law."
    if not heavy:
        return f"{seen} No heavy tail was extrapolated: beyond it, the tail is exponential."
    parts = [
        f"{comparison.label(j)} (index {1 / heavy[j][0]:.1f}, to {_level(heavy[j][1] / _BLUR)})"
        for j in sorted(heavy, key=lambda j: (j != dim, -heavy[j][0]))
    ]
    return (
        f"{seen} A heavy tail is extrapolated as a Pareto law for {_listed(parts)}. Beyond the "
        "level given, a tail is exponential, and understates a heavy one."
    )


def _heavy(comparison: Comparison, fitted: Fitted) -> dict[int, tuple[float, float]]:
    """Return the xi and the rarity of the end of each extended tail, by row of the comparison."""
    if fitted.tails is None:
        return {}
    dim, (xi, rarity) = comparison.law.dim, fitted.tails
    rays = enumerate([*range(dim), -1][: dim + (dim > 1)])
    return {row: (xi[ray], rarity[ray]) for row, ray in rays if xi[ray]}


def _level(rarity: float) -> str:
    """Return the last of 90%, 95%, 99%, 99.5% ... that one row in ``rarity`` exceeds."""
    digits = int(np.log10(rarity))
    share = 10.0**-digits / (2 if rarity >= 2 * 10**digits else 1)
    return f"{100 - 100 * share:.12g}%"


def _listed(parts: list[str]) -> str:
    rest = len(parts) - _MOST_SHOWN - 1
    return ", ".join(parts[: _MOST_SHOWN + 1]) + (
        f", and the like for {rest} more" if rest > 0 else ""
    )
