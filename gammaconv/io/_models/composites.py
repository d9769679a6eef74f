"""The documents of laws that are built from other laws."""

from collections.abc import Callable
from reprlib import repr as brief
from typing import Any

import numpy as np

from gammaconv._laws import interface
from gammaconv._laws.compound import Compound, IndependentSum
from gammaconv._laws.mixture import Mixture
from gammaconv._laws.negative import Negative
from gammaconv._laws.paid import Paid
from gammaconv._laws.stack import Along
from gammaconv._numerics.count_table import CountTable
from gammaconv._numerics.counts import FAMILIES, Counts, shifted, tabled
from gammaconv.io._models.fields import Codec, field, is_number, numbers, read_loc, read_names


def codecs(
    write_law: Callable[[Any], dict[str, Any]], read_law: Callable[[Any, list[Any]], Any]
) -> list[Codec]:
    """Return the codecs, given the functions that write and read a part of any class."""

    def read_laws(document: dict[str, Any], key: str, bases: list[Any]) -> list[Any]:
        parts = field(document, key)
        if not isinstance(parts, list):
            raise ValueError(f"{key} must be a list of laws; found {brief(parts)}")
        return [read_law(part, bases) for part in parts]

    def write_compound(model: Compound) -> dict[str, Any]:
        counts = _write_counts(interface.counts(model))
        terms = _write_terms(model.attachment, model.limit, model.above)
        document = {"loc": _loc(model), "counts": counts, **terms, "claim": write_law(model.claim)}
        is_plain = counts["name"] in FAMILIES and "loc" not in counts
        return document if is_plain else document | {"version": 3}

    def read_compound(document: dict[str, Any], bases: list[Any]) -> Compound:
        claim = read_law(field(document, "claim"), bases)
        counts = field(document, "counts")
        return Compound(claim, _read_counts(counts), *_read_terms(document), loc=read_loc(document))

    def write_sum(model: IndependentSum) -> dict[str, Any]:
        return {"loc": _loc(model), "parts": [write_law(part) for part in model.parts]}

    def read_sum(document: dict[str, Any], bases: list[Any]) -> IndependentSum:
        return IndependentSum(read_laws(document, "parts", bases), read_loc(document))

    def write_mixture(model: Mixture) -> dict[str, Any]:
        laws = [write_law(law) for law in (model - model.loc).laws]
        return {"loc": _loc(model), "weights": model.weights.tolist(), "laws": laws}

    def read_mixture(document: dict[str, Any], bases: list[Any]) -> Mixture:
        weights = numbers(field(document, "weights"), "weights")
        return Mixture(read_laws(document, "laws", bases), weights) + read_loc(document)

    def write_paid(model: Paid) -> dict[str, Any]:
        return {"loc": _loc(model), **_write_terms(*model.terms), "claim": write_law(model.claim)}

    def read_paid(document: dict[str, Any], bases: list[Any]) -> Paid:
        claim = read_law(field(document, "claim"), bases)
        return Paid(claim, *_read_terms(document)) + read_loc(document)

    def write_along(model: Along) -> dict[str, Any]:
        columns = {
            "names": model.names and list(model.names),
            "direction": model.direction.tolist(),
        }
        return {"loc": _loc(model), **columns, "law": write_law(model.law)}

    def read_along(document: dict[str, Any], bases: list[Any]) -> Along:
        law = read_law(field(document, "law"), bases)
        names = read_names(document)
        direction = numbers(field(document, "direction"), "direction")
        return Along(law, direction, read_loc(document), names)

    def write_negative(model: Negative) -> dict[str, Any]:
        return {"loc": _loc(model), "law": write_law(model.law)}

    def read_negative(document: dict[str, Any], bases: list[Any]) -> Any:
        return -read_law(field(document, "law"), bases) + read_loc(document)

    return [
        Codec(Compound, 2, write_compound, read_compound),
        Codec(IndependentSum, 2, write_sum, read_sum),
        Codec(Mixture, 3, write_mixture, read_mixture),
        Codec(Paid, 3, write_paid, read_paid),
        Codec(Along, 3, write_along, read_along),
        Codec(Negative, 4, write_negative, read_negative),
    ]


def _loc(model: Any) -> Any:
    return np.asarray(model.loc).tolist()


def _write_terms(attachment: float, limit: float, above: float | None) -> dict[str, Any]:
    return {"attachment": attachment, "limit": None if limit == np.inf else limit, "above": above}


def _read_terms(document: dict[str, Any]) -> tuple[Any, Any, Any]:
    def term(key: str, absent: float | None) -> Any:
        value = field(document, key)
        if not (value is None or is_number(value)):
            raise ValueError(f"{key} must be a finite number or null; found {brief(value)}")
        return absent if value is None else value

    return term("attachment", 0.0), term("limit", np.inf), term("above", None)


def _write_counts(counts: Any) -> dict[str, Any]:
    first, *fixed = counts.pieces
    if first.family in FAMILIES:
        parameters = dict(zip(FAMILIES[first.family], first.parameters, strict=True))
    else:
        parameters = {"numbers": first.numbers.tolist(), "log_pmf": first.logs.tolist()}
    entry = {"name": first.family, "parameters": parameters}
    return entry | {"loc": fixed[0].mean} if fixed else entry


def _read_counts(entry: Any) -> Any:
    name = field(entry, "name", "counts")
    parameters = field(entry, "parameters", "counts")
    if not is_number(loc := entry.get("loc", 0)):
        raise ValueError(f"loc of counts must be a whole number; found {brief(loc)}")
    if name == CountTable.family:
        listed = numbers(field(parameters, "numbers", "counts"), "numbers")
        log_pmf = numbers(field(parameters, "log_pmf", "counts"), "log_pmf", len(listed))
        return tabled(listed + loc, log_pmf)
    if not isinstance(name, str) or name not in FAMILIES:
        known = ", ".join([*FAMILIES, CountTable.family])
        raise ValueError(f"counts must be one of {known}; found {brief(name)}")
    expected = FAMILIES[name]
    if not (
        isinstance(parameters, dict)
        and set(parameters) == set(expected)
        and all(map(is_number, parameters.values()))
    ):
        raise ValueError(
            f"counts of {name} need a number for each of {list(expected)}; "
            f"found {brief(parameters)}"
        )
    return shifted(Counts.checked(name, *(parameters[key] for key in expected)), loc)
