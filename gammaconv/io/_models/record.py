"""What a model file remembers of the fit that made it."""

from reprlib import repr as brief
from typing import Any, NamedTuple

from gammaconv._laws.interface import is_law
from gammaconv._support.notes import Note, caveats
from gammaconv.io._models.fields import field, is_number

#: Every release ignores keys that it does not know, and users may have added any plainer one.
KEY = "gammaconv_fit"


class FitRecord(NamedTuple):
    """The fields are those of a ``FitResult``; ``warnings`` are the ones that the fit issued."""

    n_rows: int | None
    warnings: list[str]
    notes: list[str]
    options: dict[str, Any]
    #: The remarks that belong beside the model's figures. A file need not have any.
    caveats: tuple[Note, ...] = ()

    def as_document(self) -> dict[str, Any]:
        """Return the record as plain values, for JSON."""
        document = self._asdict()
        if found := document.pop("caveats"):
            document["doubts"] = [{"kind": note.kind, "text": str(note)} for note in found]
        return document


def law_and_record(model: Any) -> tuple[Any, FitRecord | None]:
    """Split a fit result or a bootstrap. Anything else comes back as it is, with no record."""
    if is_law(model):
        return model, None
    from gammaconv.estimation import Bootstrap, FitResult  # Saving a law need not load the fitter.

    result = model.result if isinstance(model, Bootstrap) else model
    if not isinstance(result, FitResult):
        return model, None
    warnings = [f"the fit is poor: {'. '.join(result.problems)}"] if result.problems else []
    if not result.converged:
        warnings.append("the fit stopped while its loss was still falling")
    found = tuple(caveats([*result.problems, *result.notes]))
    record = FitRecord(result.n_rows, warnings, list(result.notes), result.options or {}, found)
    return result.distribution, record


def read_record(document: dict[str, Any]) -> FitRecord | None:
    """Return the record in a model's document, if it has one."""
    if KEY not in document:
        return None
    required = ("n_rows", "warnings", "notes", "options")
    record = FitRecord(*(field(document[KEY], name, KEY) for name in required))
    rows = record.n_rows
    is_count = rows is None or (is_number(rows) and rows >= 0 and not rows % 1)
    for name, is_valid, wanted in [
        ("n_rows", is_count, "a whole number"),
        ("warnings", _are_sentences(record.warnings), "a list of strings"),
        ("notes", _are_sentences(record.notes), "a list of strings"),
        ("options", isinstance(record.options, dict), "an object"),
    ]:
        if not is_valid:
            raise ValueError(f"{KEY}.{name} must be {wanted}; found {brief(getattr(record, name))}")
    return record._replace(n_rows=rows and int(rows), caveats=_read_caveats(document[KEY]))


def _read_caveats(saved: dict[str, Any]) -> tuple[Note, ...]:
    entries = saved.get("doubts", [])
    is_valid = isinstance(entries, list) and all(
        isinstance(entry, dict) and _are_sentences([entry.get("text"), entry.get("kind")])
        for entry in entries
    )
    if not is_valid:
        raise ValueError(
            f"{KEY}.doubts must be a list of objects with a kind and a text; found {brief(entries)}"
        )
    return tuple(Note(entry["text"], entry["kind"]) for entry in entries)


def _are_sentences(value: Any) -> bool:
    return isinstance(value, list) and all(type(entry) is str for entry in value)
