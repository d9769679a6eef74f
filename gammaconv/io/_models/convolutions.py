"""The documents of laws that are made of atoms."""

import dataclasses
from functools import partial
from itertools import pairwise
from reprlib import repr as brief
from typing import Any, cast

import numpy as np
from scipy import sparse

from gammaconv import bases as built_in
from gammaconv._laws.levy import LevyConvolution
from gammaconv._laws.multivariate import MultivariateGammaConvolution
from gammaconv._laws.univariate import GammaConvolution
from gammaconv._support.types import Matrix
from gammaconv.bases import Base
from gammaconv.io._models.fields import Codec, field, is_number, numbers, read_names

_CLASSES = (GammaConvolution, MultivariateGammaConvolution, LevyConvolution)
_BASES = (built_in.Gamma, built_in.Stable, built_in.InverseGaussian, built_in.PoissonGamma)


def _write(model: Any) -> dict[str, Any]:
    document: dict[str, Any] = {}
    if isinstance(model, LevyConvolution):
        document["base"] = _base_document(model.base)
    if not isinstance(model, GammaConvolution):
        names = getattr(model, "names", None)
        document["names"] = None if names is None else list(names)
    atoms = {"loc": np.asarray(model.loc).tolist(), "shapes": model.shapes.tolist()}
    return document | atoms | _scales(model.scales)


def _scales(scales: Matrix) -> dict[str, Any]:
    if not sparse.issparse(scales):
        return {"scales": scales.tolist()}
    rows = [
        {"columns": scales.indices[start:stop].tolist(), "values": scales.data[start:stop].tolist()}
        for start, stop in pairwise(scales.indptr)
    ]
    return {"sparse_scales": rows}


def _base_document(base: Base) -> dict[str, Any]:
    kind = type(base)
    if kind not in _BASES and kind.__name__ in (known.__name__ for known in _BASES):
        raise ValueError(f"cannot save your base {kind.__name__}: a built-in one has that name")
    if not dataclasses.is_dataclass(base):
        raise ValueError(f"cannot save the base {kind.__name__}: make it a dataclass of numbers")
    parameters = {}
    for name in (item.name for item in dataclasses.fields(base) if item.init):
        value = getattr(base, name)
        parameters[name] = value.item() if isinstance(value, np.generic) else value
        if not is_number(parameters[name]):
            raise ValueError(
                f"cannot save the base {kind.__name__}: {name} must be a finite number; "
                f"found {value!r}"
            )
    return {"name": kind.__name__, "parameters": parameters}


def _read(kind: Any, document: dict[str, Any], own_bases: list[Any]) -> Any:
    name = kind.__name__
    bases = [*_BASES, *own_bases]
    shapes = numbers(field(document, "shapes"), "shapes")
    loc = field(document, "loc")
    if kind is MultivariateGammaConvolution or (kind is LevyConvolution and isinstance(loc, list)):
        loc = numbers(loc, "loc")
        scales = _matrix(document, len(shapes), len(loc))
    elif is_number(loc):
        scales = numbers(field(document, "scales"), "scales", len(shapes))
    else:
        raise ValueError(f"loc must be a finite number; found {brief(loc)}")
    if kind is LevyConvolution:
        return kind(
            _base(field(document, "base"), bases), shapes, scales, loc, read_names(document)
        )
    if document.get("base") is not None:
        raise ValueError(f"a {name} has no base; only a LevyConvolution has")
    if kind is GammaConvolution:
        return kind(shapes, scales, loc)
    return kind(shapes, scales, loc, read_names(document))


def _matrix(document: dict[str, Any], n_atoms: int, dim: int) -> Matrix:
    """Return the scales. Every size comes from a list in the file, so none can be absurd."""
    key = "sparse_scales" if "sparse_scales" in document else "scales"
    if key == "sparse_scales" and "scales" in document:
        raise ValueError("the file has both scales and sparse_scales")
    rows = field(document, key)
    if not isinstance(rows, list) or len(rows) != n_atoms:
        raise ValueError(f"{key} must be a list with one entry for each of the {n_atoms} shapes")
    if key == "scales":
        dense = [numbers(row, f"scales[{atom}]", dim) for atom, row in enumerate(rows)]
        return np.reshape(dense, (n_atoms, dim))
    columns = []
    values = [np.empty(0)]
    ends = [0]
    for atom, row in enumerate(rows):
        where = f"{key}[{atom}]"
        listed = numbers(field(row, "columns", where), f"{where}.columns")
        if not np.all((listed >= 0) & (listed < dim) & (listed % 1 == 0)) or len(set(listed)) < len(
            listed
        ):
            raise ValueError(f"{where}.columns must be distinct whole numbers from 0 to {dim - 1}")
        values.append(numbers(field(row, "values", where), f"{where}.values", len(listed)))
        columns.extend(listed.astype(np.intp).tolist())
        ends.append(len(columns))
    return sparse.csr_array((np.concatenate(values), columns, ends), shape=(n_atoms, dim))


def _base(entry: Any, bases: list[Any]) -> Base:
    name = field(entry, "name", "base")
    parameters = field(entry, "parameters", "base")
    kind = next((kind for kind in bases if kind.__name__ == name), None)
    if kind is None or not dataclasses.is_dataclass(kind):
        raise ValueError(
            f"the base {brief(name)} is not built in; pass its dataclass: load(path, bases=[...])"
        )
    expected = [item.name for item in dataclasses.fields(kind) if item.init]
    if not (
        isinstance(parameters, dict)
        and set(parameters) == set(expected)
        and all(map(is_number, parameters.values()))
    ):
        raise ValueError(
            f"the base {name} needs a number for each of {expected}; found {brief(parameters)}"
        )
    return cast(Any, kind)(**parameters)


CODECS = [Codec(kind, 1, _write, partial(_read, kind)) for kind in _CLASSES]
