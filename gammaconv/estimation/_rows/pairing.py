"""Keep each row beside its own limits, thresholds, exposure and weights, in pandas and Dask.

Dask plans each collection by itself, and two plans of one shuffle give the rows in two orders. So
collections that must pair are run as they were written, in one graph, where they share each step.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gammaconv._support.frames import is_dask, row_labels, with_nulls

_WORD = 2**64


class Order(NamedTuple):
    """A digest of an index, which adds up over partitions: which labels it has, and where."""

    length: int = 0
    labels: int = 0
    places: int = 0

    @classmethod
    def of(cls, part: Any) -> "Order":
        """Return the digest of a pandas object's index."""
        import pandas

        # Equal labels must have one hash, whatever their dtype.
        labels = pandas.Index(part.index.to_numpy()).infer_objects()
        if pandas.api.types.is_numeric_dtype(labels):
            labels = labels.astype(float)
        elif isinstance(labels, pandas.DatetimeIndex):
            labels = labels.as_unit("us")
        hashes = pandas.util.hash_pandas_object(labels).to_numpy()
        places = np.arange(len(hashes), dtype=np.uint64)
        return cls(len(hashes), int(hashes.sum()), int(hashes @ places))

    @classmethod
    def joined(cls, parts: list["Order"]) -> "Order":
        """Return the digest of consecutive parts."""
        length = labels = places = 0
        for part in parts:
            places += part.places + length * part.labels
            labels += part.labels
            length += part.length
        return cls(length, labels % _WORD, places % _WORD)

    def check(self, other: "Order", option: str) -> None:
        """Raise if the ``option`` has the same labels in another order."""
        if (self.length, self.labels) == (other.length, other.labels) and self != other:
            raise ValueError(
                f"{option} has the rows of data in another order; take both from one frame, or "
                "use .reindex(data.index), or .to_numpy() to match them by position"
            )


def aligned(data: Any, values: Any, option: str) -> Any:
    """Return pandas ``values`` in the order of pandas ``data``, if they have all its labels.

    Anything else is paired by position, as is a column whose index was reset.
    """
    theirs = row_labels(data)
    mine = row_labels(values)
    if theirs is None or mine is None or mine.equals(theirs) or not theirs.isin(mine).all():
        return values
    if not mine.is_unique:
        if len(mine) == len(theirs) and (mine.to_numpy() == theirs.to_numpy()).all():
            return values
        raise ValueError(
            f"{option} has the rows of data in another order, and its labels repeat; take both "
            "from one frame, or use .to_numpy() to match them by position"
        )
    return values.reindex(theirs)


def is_dask_frame(value: Any) -> bool:
    """Return whether ``value`` is a Dask data frame or series."""
    return is_dask(value) and not hasattr(value, "chunks")


def in_memory(data: Any, options: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return the data and its options, with any Dask frames among them computed together."""
    frames = [value for _, value in _leaves({"data": data, **options}) if is_dask_frame(value)]
    if not frames:
        return data, dict(options)
    import dask
    import pandas

    computed = dask.compute(*map(_as_written, frames))
    whole = {id(frame): pandas.concat(parts) for frame, parts in zip(frames, computed, strict=True)}
    found = _replaced({"data": data, **options}, lambda value: whole.get(id(value), value))
    return found.pop("data"), found


def partitions(data: Any, options: Mapping[str, Any]) -> tuple[list[Any], list[int], Any]:
    """Return a Dask frame's partitions, their lengths, and its options without Dask frames.

    Each of those becomes a Dask array, or a dict of them, whose rows pair with the partitions'.
    """
    import dask

    leaves = list(_leaves(options))
    frames = [(option, value) for option, value in leaves if is_dask_frame(value)]
    indexed = [(option, value) for option, value in leaves if row_labels(value) is not None]
    of_data = _as_written(data) if frames else data.to_delayed()
    if not frames and not indexed:
        return of_data, list(dask.compute(*map(dask.delayed(len), of_data))), options

    others = [_as_written(frame) for _, frame in frames]
    digest = dask.delayed(Order.of)
    mine, *theirs = dask.compute(*([digest(part) for part in each] for each in [of_data, *others]))
    order = Order.joined(mine)
    arrays = {}
    for option, value in indexed:
        order.check(Order.of(value), option)
    for (option, frame), parts, orders in zip(frames, others, theirs, strict=True):
        order.check(Order.joined(orders), option)
        lengths = [each.length for each in orders]
        if frame.ndim == 1:
            arrays[id(frame)] = _array(parts, lengths, None)
        else:
            arrays[id(frame)] = {name: _array(parts, lengths, name) for name in frame.columns}
    paired = _replaced(options, lambda value: arrays.get(id(value), value))
    return of_data, [each.length for each in mine], paired


def cut(values: Any, lengths: list[int]) -> list[Any]:
    """Return an array's rows for each partition. One row stands for all."""
    if len(values) == 1:
        return [values] * len(lengths)
    if not is_dask(values):
        return np.split(values, np.cumsum(lengths)[:-1])
    chunks = values.rechunk((tuple(lengths), *values.shape[1:]))
    return list(chunks.to_delayed(optimize_graph=False).ravel())


def _as_written(frame: Any) -> list[Any]:
    return frame.to_delayed(optimize_graph=False)


def _array(parts: list[Any], lengths: list[int], column: Any) -> Any:
    import dask.array

    blocks = [
        dask.array.from_delayed(dask.delayed(_values)(part, column), (length,), float)
        for part, length in zip(parts, lengths, strict=True)
    ]
    return dask.array.concatenate(blocks)


def _values(part: Any, column: Any) -> Any:
    return np.asarray(with_nulls(part if column is None else part[column]))


def _leaves(options: Mapping[str, Any]) -> Any:
    """Yield each option's name with its value, or with each value in its dict."""
    for option, value in options.items():
        for leaf in value.values() if isinstance(value, Mapping) else [value]:
            yield option, leaf


def _replaced(value: Any, new: Callable[[Any], Any]) -> Any:
    if isinstance(value, Mapping):
        return {key: _replaced(entry, new) for key, entry in value.items()}
    return new(value)
