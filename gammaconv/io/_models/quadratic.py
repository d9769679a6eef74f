"""The document of a `GeneralizedChiSquare`."""

from reprlib import repr as brief
from typing import Any

from gammaconv._laws.quadratic import GeneralizedChiSquare
from gammaconv.io._models.fields import Codec, field, is_number, numbers


def _write(law: GeneralizedChiSquare) -> dict[str, Any]:
    terms: dict[str, Any] = {
        "weights": law.weights.tolist(),
        "df": law.df.tolist(),
        "nc": law.nc.tolist(),
    }
    if ((law.df == 0) & (law.nc > 0) & (law.weights != 0)).any():
        terms["version"] = 3
    return {"loc": float(law.loc), "normal_sd": law.normal_sd} | terms


def _read(document: dict[str, Any], own_bases: list[Any]) -> GeneralizedChiSquare:
    weights = numbers(field(document, "weights"), "weights")
    df, nc = (numbers(field(document, key), key, len(weights)) for key in ("df", "nc"))
    for key in ("normal_sd", "loc"):
        if not is_number(field(document, key)):
            raise ValueError(f"{key} must be a finite number; found {brief(document[key])}")
    return GeneralizedChiSquare(weights, df, nc, document["normal_sd"], document["loc"])


CODECS = [Codec(GeneralizedChiSquare, 2, _write, _read)]
