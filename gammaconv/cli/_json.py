"""The commands' results as plain values, for JSON."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from gammaconv._numerics.counts import Counts
from gammaconv._support.notes import kind_of
from gammaconv._support.types import FloatArray
from gammaconv.cli._claims import Claims
from gammaconv.cli._layout import Shown
from gammaconv.cli._text import with_flags
from gammaconv.diagnostics._beside import Beside, Sides
from gammaconv.diagnostics._estimates import Count, Estimate
from gammaconv.io._models.record import FitRecord

_MEASURES = ("mean", "value_at_risk", "tail_value_at_risk")


def answer(shown: Shown) -> dict[str, Any]:
    """Return the figures of a year or of a row, with what they are for."""
    found = shown.found
    year = shown.found.year
    count = Count.of(shown.found.year)

    def entry(figures: Estimate) -> dict[str, Any]:
        ends = {"low": _named(figures.low), "high": _named(figures.high)}
        return _named(figures.value) | (ends if found.n_resamples else {})

    def parts(view: Estimate) -> list[dict[str, Any]]:
        return [{"name": name} | entry(view.part(j)) for j, name in enumerate(shown.names, 1)]

    document: dict[str, Any] = {
        "per": "year" if count else "row",
        "title": shown.title(),
        "row_is": shown.unit(""),
        "above": year.above,
        "count": count and count._asdict(),
        "levels": found.levels,
        "policies": list(map(dataclasses.asdict, year.policies)),
        "treaties": list(map(dataclasses.asdict, year.treaties)),
        "total": entry(found.views["gross"].part(0)),
        "allocation": parts(found.views["gross"]),
    }
    if isinstance(year.counts, dict):
        for part, counts in zip(document["allocation"], year.counts.values(), strict=True):
            law = Counts.of(counts)
            part["count"] = Count(law.family, law.mean, law.variance)._asdict()
    for name in ("ceded", "net"):
        view = found.views.get(name)
        document[name] = view and entry(view.part(0))
        document[f"{name}_allocation"] = view and parts(view)
    return document | {
        "layers": [
            {"loss": layer.on, "limit": layer.limit, "attachment": layer.attachment} | entry(paid)
            for layer, paid in found.layers
        ],
        "columns": [{"name": shown.names[j]} | entry(alone) for j, alone in found.columns.items()],
        "doubts": [{"kind": kind_of(note), "text": with_flags(note)} for note in shown.caveats],
    }


def comparison(
    beside: Beside, sides: Sides, levels: list[float], names: Sequence[str]
) -> dict[str, Any]:
    """Return the model's figures beside the data's."""
    pairs = zip(*sides, strict=True)
    *entries, whole = ({"model": _named(model), "data": _named(data)} for model, data in pairs)
    columns = zip(beside.columns, entries, strict=True)
    return {
        "per": "row",
        "as_recorded": not beside.both.recording.is_plain,
        "simulated_rows": beside.n_simulated,
        "levels": levels,
        "columns": [{"name": names[j]} | entry for j, entry in columns],
        "total": whole,
    }


def table(claims: Claims, seed: int) -> dict[str, Any]:
    """Return what was read."""
    return {"n_rows": len(claims.table.values), "seed": seed, "notes": claims.table.notes}


def remarks(record: FitRecord | None) -> dict[str, Any]:
    """Return a fit's warnings and assumptions."""
    found, notes = (record.warnings, record.notes) if record else ([], [])
    return {"warnings": list(map(with_flags, found)), "assumptions": list(map(with_flags, notes))}


def _named(values: FloatArray) -> dict[str, Any]:
    by_level = values[1:].reshape(-1, 2).T.tolist()
    return dict(zip(_MEASURES, [float(values[0]), *by_level], strict=True))
