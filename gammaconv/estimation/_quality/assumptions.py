"""What a model takes for granted where the data is silent."""

import numpy as np

from gammaconv._support.notes import Note
from gammaconv._support.tables import label
from gammaconv.bases import PoissonGamma
from gammaconv.estimation._default.joint_tails import JointErrors, JointTails
from gammaconv.estimation._default.method import Fitted
from gammaconv.estimation._quality.comparison import PilotComparison

# Columns that a note names.
_MOST_NAMED = 4
# Atoms blur the end of an extended tail: it is a power law only this many times less far.
_BLUR = 10
# A model has a tail as far as its probabilities stay within this factor of the tail's.
_FOLLOWS = 3
# From this xi on, a sample can hardly rule out 1, at which a tail has no mean.
_EXTREME_XI = 0.8


def assumptions(comparison: PilotComparison, fitted: Fitted) -> list[Note]:
    """Return a note on each assumption, the tails first."""
    survey = comparison.survey
    names = comparison.names
    notes = [Note(_tails(comparison, fitted), "tails")]
    if fitted.tails is not None and (xi := fitted.tails.xi[-1]) > _EXTREME_XI:
        text = (
            f"The tail of {comparison.label(comparison.columns[-1])} is so heavy (index "
            f"{1 / xi:.1f} or less) that it may have no mean. A TVaR may then be far too low: use "
            "a VaR, or a layer's loss."
        )
        notes.append(Note(text, "no mean"))
    if comparison.law.dim > 1 and fitted.is_extended:
        notes.append(Note(_joint_tail(comparison, fitted), "joint tail"))
    if isinstance(fitted.base, PoissonGamma):
        text = (
            "A column is zero when it has no claim: the model adds up Poisson numbers of Gamma "
            f"claims of shape {fitted.base.shape:g}."
        )
        notes.append(Note(text, "zeros"))
    if len(capped := np.flatnonzero(survey.capped)):
        shares = [f"{survey.capped[j] / survey.weight:.1%} of {label(names, j)}" for j in capped]
        text = (
            f"Values at their limit ({_listed(shares)}) count as at least that. The "
            "model has no limits."
        )
        if np.any(survey.terms.limits == 0):
            text += " Under a limit of 0, nothing is known of the amount."
        notes.append(Note(text, "limits"))
    if survey.terms.has_thresholds:
        text = (
            f"The model is from the ground up, and puts {fitted.missed:.0%} of all claims below "
            "the thresholds. Where no row shows such claims, that is a guess: for the recorded "
            "ones, use above= in risk and compound."
        )
        notes.append(Note(text, "thresholds"))
    if survey.terms.exposure is not None:
        notes.append(Note("The model is for one unit of exposure.", "exposure"))
    return notes


def _tails(comparison: PilotComparison, fitted: Fitted) -> str:
    n_rows = comparison.survey.n_rows
    tails = fitted.tails
    weighted = "" if comparison.survey.terms.weights is None else ", counted by their weights,"
    text = f"The {n_rows:,.0f} rows{weighted} reach about the {_level(n_rows)} level."
    if fitted.base.mean() == np.inf:
        return f"{text} Beyond it, the tail is the base's power law."
    heavy = [] if tails is None else [j for j in comparison.columns if tails.xi[j]]
    if tails is None or not heavy:
        return f"{text} No heavy tail was extrapolated: beyond it, the tail is exponential."

    heavy.sort(key=lambda j: (j != comparison.law.dim, -tails.xi[j]))
    kept = []
    lost = []
    for j in heavy[:_MOST_NAMED]:
        name = f"{comparison.label(j)} (index {1 / tails.xi[j]:.1f}"
        rarity = _end(comparison, fitted, j)
        if rarity > n_rows:
            kept.append(f"{name}, to {_level(rarity)})")
        else:
            lost.append(f"{name})")
    if kept:
        listed = ", ".join(kept)
        text += (
            f" A heavy tail is extrapolated as a Pareto law for {listed}. Beyond the level given, "
            "a tail is exponential, and understates a heavy one."
        )
    if lost:
        text += (
            f" The tail looks heavy in {', '.join(lost)}, but the model does not continue "
            "it, and may understate what lies beyond the rows."
        )
    if (rest := len(heavy) - _MOST_NAMED) > 0:
        text += f" The fit aimed at heavy tails in {rest:,} more of the columns."
    return text


def _joint_tail(comparison: PilotComparison, fitted: Fitted) -> str:
    joint = fitted.joint
    law = comparison.law
    if joint is None or law.base.var() == np.inf:
        return "Nothing is assumed of how the columns' tails go together, so that tends to fade."
    k = joint.chances[0].argmax()
    pair = joint.pairs[k].tolist()
    lasts = joint.lasts[k]
    closest = JointTails(
        np.array([[0, 1]]),
        joint.shares,
        joint.jumps[:, pair],
        joint.is_reached[:, pair],
        joint.chances[:, [k]],
        joint.lasts[[k]],
    )
    scales = law.measure.scales @ (np.arange(law.dim)[:, None] == pair)
    chance = JointErrors(closest, law.base).chances(law.shapes * fitted.exposure, scales.T)[0, 0]
    names = " and ".join(map(comparison.label, pair))
    if law.dim > 2:
        names += f", the closest of {len(joint.pairs)} pairs," if len(joint.pairs) > 1 else ""
    verdict, sure = ("last", lasts) if lasts > 0.5 else ("fade", 1 - lasts)
    return (
        f"Beyond the rows, the dependence of {names} is taken to {verdict}; their ranks make that "
        f"{min(sure, 0.99):.0%} likely. If one is among its largest {100 * joint.shares[0]:.1g}%, "
        f"so is the other with a chance of about {chance:.1f}."
    )


def _end(comparison: PilotComparison, fitted: Fitted, column: int) -> float:
    """Return the rarity up to which the fitted law has the tail that it was given."""
    assert fitted.tails is not None
    shares = fitted.tails.shares[column]
    amounts = fitted.tails.amounts[column]
    inside = np.flatnonzero(shares >= _BLUR * shares[shares > 0].min(initial=1))[::-4]
    if not len(inside):
        return 0.0
    ladder, shapes = comparison.ladder(column, amounts[inside])
    follows = ladder.sf(shapes * fitted.exposure) * _FOLLOWS > shares[inside]
    return 1 / shares[inside][follows].min(initial=1)


def _level(rarity: float) -> str:
    """Return the last of 90%, 95%, 99%, 99.5% ... that one row in ``rarity`` exceeds."""
    digits = int(np.log10(rarity))
    share = 10.0**-digits / (2 if rarity >= 2 * 10**digits else 1)
    return f"{100 - 100 * share:.12g}%"


def _listed(parts: list[str]) -> str:
    named = ", ".join(parts[:_MOST_NAMED])
    rest = len(parts) - _MOST_NAMED
    return f"{named}, and the like for {rest} more" if rest > 0 else named
