"""Many sums of chi-squares as a user gives them, and blocks of them as a kernel takes them."""

import math
from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any

import numpy as np

from gammaconv._support import checks, chi2_terms
from gammaconv._support.blocks import blocks
from gammaconv._support.frames import with_nulls
from gammaconv._support.types import FloatArray, IntArray


class Laws(ABC):
    """An array of laws of this ``shape``, with these ``lengths``. They are numbered in C order."""

    shape: tuple[int, ...]
    lengths: IntArray
    #: The weights, df and nc, with no more entries than were given.
    parts: list[np.ndarray]

    @abstractmethod
    def rows(self, laws: IntArray) -> list[FloatArray]:
        """Return new arrays of the weights, df and nc, one row a law, padded with null terms."""

    @cached_property
    def lacks_df(self) -> bool:
        """Whether any term has 0 degrees of freedom."""
        return not self.parts[1].all()

    def name(self, law: int) -> str:
        """Return the words that name a law by its index."""
        index = tuple(int(i) for i in np.unravel_index(law, self.shape))
        return f"law {index[0] if len(index) == 1 else index}" if index else "the law"

    def check(self) -> None:
        """Raise for the first law that is not valid."""
        if chi2_terms.are_plainly_valid(*self.parts):
            return
        for block in blocks(len(self.lengths), self.lengths.max(initial=1)):
            laws = np.arange(block.start, block.stop)
            if fault := chi2_terms.first_fault(*self.rows(laws)):
                raise ValueError(f"{self.name(block.start + fault[0])}: {fault[1]}")


class _Rectangular(Laws):
    def __init__(self, weights: Any, df: Any, nc: Any) -> None:
        is_ready = type(weights) is np.ndarray and weights.dtype.kind in "iuf"
        weights = weights if is_ready else chi2_terms.real_weights(weights)
        self.parts = [np.atleast_1d(weights), checks.numeric(df, "df"), checks.numeric(nc, "nc")]
        try:
            self.full = np.broadcast_arrays(*self.parts)
        except ValueError:
            first, second, third = (part.shape for part in self.parts)
            raise ValueError(
                "df and nc must broadcast against weights, whose last axis holds a law's terms; "
                f"found shapes {first} for weights, {second} for df and {third} for nc"
            ) from None
        self.shape = self.full[0].shape[:-1]
        length = self.full[0].shape[-1]
        self.lengths = np.broadcast_to(length, math.prod(self.shape))

    def rows(self, laws: IntArray) -> list[FloatArray]:
        if not self.full[0].size:
            return [np.zeros((len(laws), 1)) for _ in self.full]
        index = np.unravel_index(laws, (1, *self.shape))
        return [np.ascontiguousarray(part[None][index], np.float64) for part in self.full]


class _Ragged(Laws):
    def __init__(self, weights: Any, df: Any, nc: Any) -> None:
        self.shape = (len(weights),)
        self.lengths = np.array([len(law) for law in weights])
        self.starts = self.lengths.cumsum() - self.lengths
        self.parts = [
            self._joined(weights, "weights"),
            self._joined(df, "df"),
            self._joined(nc, "nc"),
        ]

    def _joined(self, values: Any, name: str) -> FloatArray:
        """Return one number for all the terms, or those of all the laws, one after the other."""
        if not _has_length(values):
            return checks.real_array(values, name)
        if len(values) != len(self.lengths):
            raise ValueError(
                f"{name} must be one number, or have a vector for each of the {len(self.lengths)} "
                f"vectors of weights; found {len(values)}"
            )
        vectors = []
        as_floats = (
            chi2_terms.real_weights if name == "weights" else partial(checks.real_array, name=name)
        )
        for law, (entry, length) in enumerate(zip(values, self.lengths.tolist(), strict=True)):
            if type(entry) is not np.ndarray or entry.dtype != np.float64:
                try:
                    entry = as_floats(entry)
                except ValueError as error:
                    raise ValueError(f"law {law}: {error}") from None
            # A bare number would mean one for each term if the lengths happened to be equal.
            if entry.shape not in ((1,), (length,)):
                raise ValueError(
                    f"law {law}: {name} must be a vector of {length}; found shape {entry.shape}"
                )
            vectors.append(entry if len(entry) == length else np.full(length, entry))
        return np.concatenate(vectors)

    def rows(self, laws: IntArray) -> list[FloatArray]:
        terms = np.arange(self.lengths[laws].max(initial=1))
        present = terms < self.lengths[laws, None]
        places = (self.starts[laws, None] + terms)[present]
        rows = [np.zeros(present.shape) for _ in self.parts]
        for row, part in zip(rows, self.parts, strict=True):
            row[present] = part[places] if part.ndim else part
        return rows


def read_laws(weights: Any, df: Any, nc: Any) -> Laws:
    """Return checked laws, from an array of weights or from a sequence of vectors."""
    # A data frame's column of lists becomes an array of vectors.
    weights, df, nc = (
        np.asarray(with_nulls(part)) if hasattr(part, "to_numpy") else part
        for part in (weights, df, nc)
    )
    laws = _Ragged(weights, df, nc) if _is_ragged(weights) else _Rectangular(weights, df, nc)
    laws.check()
    return laws


def _is_ragged(weights: Any) -> bool:
    """Return whether this is a sequence of vectors with unequal lengths, or a column of vectors."""
    is_column = getattr(weights, "dtype", None) == np.dtype(object) and np.ndim(weights) == 1
    if not (is_column or isinstance(weights, list | tuple)):
        return False
    lengths = [len(law) if _has_length(law) else None for law in weights]
    if None in lengths and any(lengths):
        law = lengths.index(None)
        raise ValueError(f"law {law}: weights must be a vector; found {list(weights)[law]!r}")
    return None not in lengths and len(set(lengths)) > 1 - is_column


def _has_length(value: Any) -> bool:
    return hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0 and type(value) is not str
