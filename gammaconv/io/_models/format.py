"""Models as versioned JSON. The format is described in docs/files.md."""

import dataclasses
import json
import os
import sys
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from reprlib import repr as _brief
from typing import Any, TypeAlias, cast

import numpy as np
from scipy import sparse

from gammaconv import bases as built_in
from gammaconv._support.tables import printable
from gammaconv._support.types import FloatArray, Matrix
from gammaconv.bases import Base
from gammaconv.io._atomic import replacing
from gammaconv.io._tables.cells import quoted
from gammaconv.levy import LevyConvolution
from gammaconv.multivariate import MultivariateGammaConvolution
from gammaconv.univariate import GammaConvolution

Model: TypeAlias = GammaConvolution | MultivariateGammaConvolution | LevyConvolution

FORMAT, VERSION = "gammaconv", 1

# About 25 million scales: far more than a fit gives, and still within a laptop's memory as JSON.
MAX_BYTES = 1 << 29

_CLASSES = (GammaConvolution, MultivariateGammaConvolution, LevyConvolution)
_BASES = (built_in.Gamma, built_in.Stable, built_in.InverseGaussian, built_in.PoissonGamma)


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model to a JSON file, from which `load` restores it exactly.

    The write is atomic: if it fails, a file that was already at ``path`` stays whole.

    Parameters
    ----------
    model : GammaConvolution, MultivariateGammaConvolution or LevyConvolution
        A base of your own must be a dataclass whose fields are numbers.
    path : str or path-like
        The file to write.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> model = GammaConvolution([0.5, 2.0], [1 / 3, 10.0])
    >>> save(model, "model.json")
    >>> load("model.json") == model
    True
    """
    content = _dumps(as_document(model)).encode()
    if len(content) > MAX_BYTES:
        raise ValueError(
            f"the model takes {len(content):,} bytes and a model file at most {MAX_BYTES:,}; "
            "prune it, or store its scales as a scipy.sparse array"
        )
    with replacing(path) as file:
        file.write(content)


def load(path: str | os.PathLike[str], *, bases: Iterable[type[Base]] = ()) -> Model:
    """Read a model that `save` wrote. Nothing named in the file is imported or run.

    Parameters
    ----------
    path : str or path-like
        The file to read.
    bases : iterable of classes, optional
        Your own subclasses of ``bases.Base``, if the model uses one.

    Raises
    ------
    ValueError
        If the file is damaged, inconsistent, too large or in a newer format.

    Examples
    --------
    >>> from gammaconv import MultivariateGammaConvolution
    >>> save(MultivariateGammaConvolution([2.0], [[1.0, 3.0]], names=["A", "B"]), "model.json")
    >>> load("model.json").names
    ('A', 'B')
    """
    own = list(bases) if isinstance(bases, Iterable) else [None]
    if not all(isinstance(base, type) and issubclass(base, Base) for base in own):
        raise ValueError(f"bases must be a list of subclasses of bases.Base; found {bases!r}")
    try:
        return _from_document(_read(path), [*_BASES, *own])
    except ValueError as error:
        raise ValueError(f"{printable(os.fspath(path))}: {error}") from None


def as_document(model: Model) -> dict[str, Any]:
    """Return the model as the plain values that its file holds."""
    kind = next((kind for kind in _CLASSES if isinstance(model, kind)), None)
    if kind is None:
        hint = "; pass its .distribution" if hasattr(model, "distribution") else ""
        raise ValueError(f"model must be a gammaconv law; found {type(model).__name__}{hint}")
    document: dict[str, Any] = {"format": FORMAT, "version": VERSION, "class": kind.__name__}
    if isinstance(model, LevyConvolution):
        document["base"] = _base_document(model.base)
    if kind is not GammaConvolution:
        names = getattr(model, "names", None)
        document["names"] = None if names is None else list(names)
    numbers = {"loc": np.asarray(model.loc).tolist(), "shapes": model.shapes.tolist()}
    return document | numbers | _scales(model.scales)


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
    for name in (field.name for field in dataclasses.fields(base) if field.init):
        value = getattr(base, name)
        parameters[name] = value.item() if isinstance(value, np.generic) else value
        if not _is_number(parameters[name]):
            raise ValueError(
                f"cannot save the base {kind.__name__}: {name} must be a finite number; "
                f"found {value!r}"
            )
    return {"name": kind.__name__, "parameters": parameters}


def _dumps(document: dict[str, Any]) -> str:
    """Write one key a line and one atom a line, so that files can be read and compared."""

    def entry(key: str, value: Any) -> str:
        if key.endswith("scales") and value and isinstance(value[0], list | dict):
            rows = ",\n".join(f"    {json.dumps(row)}" for row in value)
            return f'  "{key}": [\n{rows}\n  ]'
        return f'  "{key}": {json.dumps(value, allow_nan=False)}'

    return "{\n" + ",\n".join(entry(*item) for item in document.items()) + "\n}\n"


def _read(path: str | os.PathLike[str]) -> Any:
    with open(os.fspath(path), "rb") as file:
        content = file.read(4096)
        # Before the brace may come a byte-order mark, space, and the zero bytes of UTF-16.
        if content.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] != b"{":
            found = "does not start with {" if content else "is empty"
            raise ValueError(f"not a gammaconv model: the file {found}")
        too_large = os.fstat(file.fileno()).st_size > MAX_BYTES
        while not too_large and (more := file.read(16 * len(content))):
            content += more
            too_large = len(content) > MAX_BYTES
    if too_large:
        raise ValueError(f"too large for a model: over {MAX_BYTES:,} bytes")
    try:
        return json.loads(content, object_pairs_hook=_without_repeats)
    except UnicodeDecodeError as error:
        raise ValueError(f"damaged: byte {error.start} is not UTF-8; save it as UTF-8") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"damaged: not valid JSON ({error})") from None
    except RecursionError:
        raise ValueError("not a gammaconv model: nested too deeply") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document = dict(pairs)
    if len(document) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"damaged: the key {quoted(key)} appears twice")
    return document


def _from_document(document: dict[str, Any], bases: list[Any]) -> Model:
    if document.get("format") != FORMAT:
        found = _brief(document.get("format"))
        raise ValueError(f'not a gammaconv model: format must be "{FORMAT}"; found {found}')
    version = _field(document, "version")
    if not _is_number(version) or version < 1 or version % 1:
        raise ValueError(f"version must be a whole number >= 1; found {_brief(version)}")
    if version > VERSION:
        raise ValueError(
            f"the file has format version {_brief(version)}, newer than the version {VERSION} that "
            "this gammaconv reads; upgrade gammaconv"
        )
    name = _field(document, "class")
    kind: Any = next((kind for kind in _CLASSES if kind.__name__ == name), None)
    if kind is None:
        known = ", ".join(kind.__name__ for kind in _CLASSES)
        raise ValueError(f"class must be one of {known}; found {_brief(name)}")

    shapes, loc = _numbers(_field(document, "shapes"), "shapes"), _field(document, "loc")
    if kind is MultivariateGammaConvolution or (kind is LevyConvolution and isinstance(loc, list)):
        loc = _numbers(loc, "loc")
        scales = _matrix(document, len(shapes), len(loc))
    elif _is_number(loc):
        scales = _numbers(_field(document, "scales"), "scales", len(shapes))
    else:
        raise ValueError(f"loc must be a finite number; found {_brief(loc)}")
    if kind is LevyConvolution:
        return kind(_base(_field(document, "base"), bases), shapes, scales, loc, _names(document))
    if document.get("base") is not None:
        raise ValueError(f"a {name} has no base; only a LevyConvolution has")
    if kind is GammaConvolution:
        return kind(shapes, scales, loc)
    return kind(shapes, scales, loc, _names(document))


def _matrix(document: dict[str, Any], n_atoms: int, dim: int) -> Matrix:
    """Return the scales. Every size comes from a list in the file, so none can be absurd."""
    key = "sparse_scales" if "sparse_scales" in document else "scales"
    if key == "sparse_scales" and "scales" in document:
        raise ValueError("the file has both scales and sparse_scales")
    rows = _field(document, key)
    if not isinstance(rows, list) or len(rows) != n_atoms:
        raise ValueError(f"{key} must be a list with one entry for each of the {n_atoms} shapes")
    if key == "scales":
        dense = [_numbers(row, f"scales[{atom}]", dim) for atom, row in enumerate(rows)]
        return np.reshape(dense, (n_atoms, dim))
    columns, values, ends = [], [np.empty(0)], [0]
    for atom, row in enumerate(rows):
        where = f"{key}[{atom}]"
        own = _numbers(_field(row, "columns", where), f"{where}.columns")
        if not np.all((own >= 0) & (own < dim) & (own % 1 == 0)) or len(set(own)) < len(own):
            raise ValueError(f"{where}.columns must be distinct whole numbers from 0 to {dim - 1}")
        values.append(_numbers(_field(row, "values", where), f"{where}.values", len(own)))
        columns.extend(own.astype(np.intp).tolist())
        ends.append(len(columns))
    return sparse.csr_array((np.concatenate(values), columns, ends), shape=(n_atoms, dim))


def _names(document: dict[str, Any]) -> list[str] | None:
    names = _field(document, "names")
    if names is None or (isinstance(names, list) and all(type(name) is str for name in names)):
        return names
    raise ValueError(f"names must be null or a list of strings; found {_brief(names)}")


def _base(entry: Any, bases: list[Any]) -> Base:
    name, parameters = _field(entry, "name", "base"), _field(entry, "parameters", "base")
    kind = next((kind for kind in bases if kind.__name__ == name), None)
    if kind is None or not dataclasses.is_dataclass(kind):
        raise ValueError(
            f"the base {_brief(name)} is not built in; pass its dataclass: load(path, bases=[...])"
        )
    expected = [field.name for field in dataclasses.fields(kind) if field.init]
    if not (
        isinstance(parameters, dict)
        and set(parameters) == set(expected)
        and all(map(_is_number, parameters.values()))
    ):
        raise ValueError(
            f"the base {name} needs a number for each of {expected}; found {_brief(parameters)}"
        )
    return cast(Any, kind)(**parameters)


def _field(entry: Any, key: str, where: str = "the model") -> Any:
    if not isinstance(entry, dict) or key not in entry:
        raise ValueError(f'{where} lacks "{key}"')
    return entry[key]


def _numbers(values: Any, name: str, length: int | None = None) -> FloatArray:
    if not isinstance(values, list):
        raise ValueError(f"{name} must be a list of numbers; found {_brief(values)}")
    if length not in (None, len(values)):
        raise ValueError(f"{name} must have {length} numbers; found {len(values)}")
    for at, value in enumerate(values):
        if not _is_number(value):
            raise ValueError(f"{name}[{at}] must be a finite number; found {_brief(value)}")
    return np.array(values, dtype=np.float64)


def _is_number(value: Any) -> bool:
    # An int is compared, not converted: it may be too large for a float.
    return type(value) in (int, float) and abs(value) <= sys.float_info.max
