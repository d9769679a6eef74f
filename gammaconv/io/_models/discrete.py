"""The document of a `Discrete` law."""

from typing import Any

import numpy as np

from gammaconv._laws.discrete import Discrete
from gammaconv.io._models.fields import Codec, field, is_number, numbers, read_loc, read_names


def _write(law: Discrete) -> dict[str, Any]:
    return {
        "names": law.names and list(law.names),
        "loc": np.asarray(law.loc).tolist(),
        "weights": law.weights.tolist(),
        "values": (law - law.loc).values.tolist(),
    }


def _read(document: dict[str, Any], own_bases: list[Any]) -> Discrete:
    weights = numbers(field(document, "weights"), "weights")
    loc = read_loc(document)
    values = field(document, "values")
    if is_number(loc) or not isinstance(values, list):
        rows = numbers(values, "values", len(weights))
    else:
        each = [numbers(row, f"values[{at}]", len(loc)) for at, row in enumerate(values)]
        rows = np.reshape(each, (len(each), len(loc)))
    return Discrete(rows, weights, read_names(document)) + loc


CODECS = [Codec(Discrete, 3, _write, _read)]
