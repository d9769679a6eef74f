"""What a user must know of a fit: where it is poor, and what it assumes."""

from gammaconv._support.notes import Note
from gammaconv._support.patterns.totals import find_total
from gammaconv.estimation._default.method import Fitted
from gammaconv.estimation._quality.assumptions import assumptions
from gammaconv.estimation._quality.comparison import PilotComparison
from gammaconv.estimation._quality.dependence import MISSED, Dependence
from gammaconv.estimation._quality.layers import layer_problems, tail_problem
from gammaconv.estimation._quality.margins import margin_problems

# Problems of each kind that are spelled out.
_MOST_SHOWN = 3


def judge(comparison: PilotComparison, fitted: Fitted) -> tuple[tuple[Note, ...], tuple[Note, ...]]:
    """Return a sentence for each of the fit's worst problems, and the notes on it."""
    doubled = []
    negative = []
    missed = []
    notes = assumptions(comparison, fitted)
    if summed := find_total(comparison.survey.pilot):
        twice = f"{summed.describe(comparison.names)}, so the model's total counts them twice"
        doubled = [Note(f"{twice}; leave that column out", "total")]
    margins = _worst(margin_problems(comparison), "columns")
    if comparison.law.dim > 1:
        dependence = Dependence(comparison)
        negative = _worst(dependence.negative_pairs(), "pairs")
        missed = _worst(dependence.missed_pairs(), "pairs")
        contrast = dependence.worst_contrast()
        (missed if contrast.kind == MISSED else notes).append(contrast)
    layers = _worst(layer_problems(comparison), "layers and means")
    tail = tail_problem(comparison, fitted.is_extended)
    # Negative dependence spoils the margins; otherwise poor margins spoil the dependence.
    return (*doubled, *negative, *margins, *missed, *layers, *tail), tuple(notes)


def _worst(problems: list[tuple[float, Note]], things: str) -> list[Note]:
    notes = [note for _, note in sorted(problems, reverse=True)]
    if len(notes) <= _MOST_SHOWN:
        return notes
    rest = f"the same goes for at least {len(notes) - _MOST_SHOWN} more of the {things}"
    return [*notes[:_MOST_SHOWN], Note(rest, notes[_MOST_SHOWN].kind)]
