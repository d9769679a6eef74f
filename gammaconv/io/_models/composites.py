"""The documents of laws that are built from other laws."""

from collections.abc import Callable
from reprlib import repr as brief
from typing import Any

import numpy as np

from gammaconv._numerics.counts import FAMILIES, Counts
from gammaconv.compound import Compound, IndependentSum
from gammaconv.io._models.fields import Codec, field, is_number, numbers


def codecs(
    write_law: Callable[[Any], dict[str, Any]], read_law: Callable[[Any, list[Any]], Any]
) -> list[Codec]:
    """Return the codecs, given the functions that write and read a part of any class."""

    def write_compound(model: Compound) -> dict[str, Any]:
        counts = Counts.of(model.counts)
        parameters = dict(zip(FAMILIES[counts.family], counts.parameters, strict=True))
        return {
            "loc": np.asarray(model.loc).tolist(),
            "counts": {"name": counts.family, "parameters": parameters},
            "attachment": model.attachment,
            "limit": None if model.limit == np.inf else model.limit,
            "above": model.above,
            "claim": write_law(model.claim),
        }

    def read_compound(document: dict[str, Any], bases: list[Any]) -> Compound:
        return Compound(
            read_law(field(document, "claim"), bases),
            _counts(field(document, "counts")),
            _term(document, "attachment", 0.0),
            _term(document, "limit", np.inf),
            _term(document, "above", None),
            _loc(document),
        )

    def write_sum(model: IndependentSum) -> dict[str, Any]:
        parts = [write_law(part) for part in model.parts]
        return {"loc": np.asarray(model.loc).tolist(), "parts": parts}

    def read_sum(document: dict[str, Any], bases: list[Any]) -> IndependentSum:
        parts = field(document, "parts")
        if not isinstance(parts, list):
            raise ValueError(f"parts must be a list of laws; found {brief(parts)}")
        return IndependentSum([read_law(part, bases) for part in parts], _loc(document))

    return [
        Codec(Compound, 2, write_compound, read_compound),
        Codec(IndependentSum, 2, write_sum, read_sum),
    ]


def _loc(document: dict[str, Any]) -> Any:
    loc = field(document, "loc")
    return loc if is_number(loc) else numbers(loc, "loc")


def _term(document: dict[str, Any], key: str, absent: float | None) -> Any:
    value = field(document, key)
    if not (value is None or is_number(value)):
        raise ValueError(f"{key} must be a finite number or null; found {brief(value)}")
    return absent if value is None else value


def _counts(entry: Any) -> Counts:
    name, parameters = field(entry, "name", "counts"), field(entry, "parameters", "counts")
    if not isinstance(name, str) or name not in FAMILIES:
        raise ValueError(f"counts must be one of {', '.join(FAMILIES)}; found {brief(name)}")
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
    return Counts.checked(name, *(parameters[key] for key in expected))
