"""Models as versioned JSON. The format is described in docs/model-files.md."""

import json
import os
from collections import Counter
from collections.abc import Iterable
from functools import partial
from reprlib import repr as brief
from typing import Any, TypeAlias

from gammaconv._laws.mapped import Mapped
from gammaconv._support.alerts import PoorFitWarning, warn
from gammaconv._support.tables import printable
from gammaconv.bases import Base
from gammaconv.io._atomic import replacing
from gammaconv.io._models import composites, convolutions, discrete, quadratic
from gammaconv.io._models.fields import Codec, field, is_number
from gammaconv.io._models.record import KEY, FitRecord, law_and_record, read_record
from gammaconv.io._tables.cells import quoted

#: A law of any class. Which one a file holds is known only once it is read.
Model: TypeAlias = Any

# Every class of law that can be saved.
_CODECS = [
    *convolutions.CODECS,
    *quadratic.CODECS,
    *discrete.CODECS,
    *composites.codecs(lambda part: write_law(part), lambda part, bases: read_law(part, bases)),
]

# The keys that hold other laws.
_ONE_LAW = ("claim", "law")
_LISTS_OF_LAWS = ("parts", "laws")

FORMAT = "gammaconv"
VERSION = max(codec.version for codec in _CODECS)

# About 25 million scales: far more than a fit gives, and still within a laptop's memory as JSON.
MAX_BYTES = 1 << 29


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model to a JSON file, from which `load` restores it exactly.

    The write is atomic: if it fails, a file that was already at ``path`` stays whole.

    Parameters
    ----------
    model : any gammaconv law, FitResult or Bootstrap
        Of the last two, the file holds the fitted law with the fit's warnings, notes, number of
        rows and options. A base of your own must be a dataclass whose fields are numbers.
    path : str or path-like
        The file to write.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> model = GammaConvolution([0.5, 2.0], [0.25, 10.0])
    >>> save(model, "model.json")
    >>> load("model.json")
    GammaConvolution(shapes=[0.5, 2.0], scales=[0.25, 10.0])
    """
    content = (_dumps(as_document(model)) + "\n").encode()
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

    Warns
    -----
    PoorFitWarning
        For each warning of the fit that the model was saved with.

    Examples
    --------
    >>> from gammaconv import MultivariateGammaConvolution
    >>> save(MultivariateGammaConvolution([2.0], [[1.0, 3.0]], names=["A", "B"]), "model.json")
    >>> load("model.json").names
    ('A', 'B')
    """
    return load_with_record(path, bases)[0]


def load_with_record(
    path: str | os.PathLike[str], bases: Iterable[type[Base]] = ()
) -> tuple[Model, FitRecord | None]:
    """Do as `load` does, and also return what the file says of the fit."""
    custom_bases = list(bases) if isinstance(bases, Iterable) else [None]
    if not all(isinstance(base, type) and issubclass(base, Base) for base in custom_bases):
        raise ValueError(f"bases must be a list of subclasses of bases.Base; found {bases!r}")
    place = printable(os.fspath(path))
    try:
        document = _read(path)
        law = _from_document(document, custom_bases)
        record = read_record(document)
    except RecursionError:
        raise ValueError(f"{place}: laws are nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
    for message in record.warnings if record else ():
        warn(f"{place}: {printable(message)}", PoorFitWarning)
    return law, record


def as_document(model: Model) -> dict[str, Any]:
    """Return the model as the plain values that its file holds."""
    law, record = law_and_record(model)
    body = write_law(law)
    document = {"format": FORMAT, "version": _take_version(body)} | body
    return document | ({KEY: record.as_document()} if record else {})


def write_law(model: Any) -> dict[str, Any]:
    """Return the class and parameters of a law, which may be a part of another."""
    codec = _codec(model)
    return {"class": codec.kind.__name__, "version": codec.version} | codec.write(model)


def _take_version(document: dict[str, Any]) -> int:
    """Remove the version that each law in a document needs, and return the highest."""
    inner = [document[key] for key in _ONE_LAW if key in document]
    inner += [part for key in _LISTS_OF_LAWS for part in document.get(key, ())]
    return max([document.pop("version"), *map(_take_version, inner)])


def _codec(model: Any) -> Codec:
    if isinstance(model, Mapped):
        raise ValueError(
            "a law from map, or a drawn law of a Year, stands for a function and cannot be saved; "
            "save the law that it came from, and apply the function or the terms after loading"
        )
    for codec in _CODECS:
        if isinstance(model, codec.kind):
            return codec
    raise ValueError(f"model must be a gammaconv law or a fit result; found {type(model).__name__}")


def _dumps(document: dict[str, Any], indent: str = "") -> str:
    """Write one key a line and one atom a line, so that files can be read and compared."""
    inner = indent + "  "

    def text(key: str, value: Any) -> str:
        if key == KEY or (isinstance(value, dict) and "class" in value):
            return _dumps(value, inner)
        if isinstance(value, list) and value and isinstance(value[0], list | dict):
            write = partial(_dumps, indent=inner + "  ") if key in _LISTS_OF_LAWS else json.dumps
            rows = map(write, value)
            return "[\n" + ",\n".join(f"{inner}  {row}" for row in rows) + f"\n{inner}]"
        return json.dumps(value, allow_nan=False)

    entries = ",\n".join(f'{inner}"{key}": {text(key, value)}' for key, value in document.items())
    return f"{{\n{entries}\n{indent}}}"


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
        found = brief(document.get("format"))
        raise ValueError(f'not a gammaconv model: format must be "{FORMAT}"; found {found}')
    version = field(document, "version")
    if not is_number(version) or version < 1 or version % 1:
        raise ValueError(f"version must be a whole number >= 1; found {brief(version)}")
    if version > VERSION:
        raise ValueError(
            f"the file has format version {brief(version)}, newer than the version {VERSION} that "
            "this gammaconv reads; upgrade gammaconv"
        )
    return read_law(document, bases)


def read_law(document: Any, bases: list[Any]) -> Any:
    """Return the law in a document, or in a part of one that has its own ``"class"``."""
    name = field(document, "class")
    codec = next((codec for codec in _CODECS if codec.kind.__name__ == name), None)
    if codec is None:
        known = ", ".join(codec.kind.__name__ for codec in _CODECS)
        raise ValueError(f"class must be one of {known}; found {brief(name)}")
    return codec.read(document, bases)
