"""Parts of a `ThorinMeasure`, for the package's own use."""

from collections import defaultdict
from typing import Any

import numpy as np

from gammaconv._support.types import FloatArray, IntArray, Matrix


def active(measure: Any) -> Any:
    """Return the measure without its null atoms."""
    shapes = measure.shapes
    scales = measure.scales
    used = (shapes > 0) & ((scales > 0).sum(axis=1) > 0)
    return measure if used.all() else type(measure)(shapes[used], scales[used])


def in_columns(measure: Any, columns: IntArray) -> Any:
    """Return the measure of these columns alone."""
    return type(measure)(measure.shapes, measure.scales[:, columns])


def dense_scales(measure: Any) -> FloatArray:
    """Return the scales as an array, shape ``(n_atoms, dim)``."""
    return measure.scales.toarray() if measure.is_sparse else measure.scales


def column_units(measure: Any) -> FloatArray:
    """Return a unit for each column: a power of two near its largest scale."""
    if not measure.n_atoms:
        return np.ones(measure.dim)
    largest = measure.scales.max(axis=0)
    largest = largest.toarray() if measure.is_sparse else largest
    return np.ldexp(1.0, np.clip(np.frexp(largest)[1], -1000, 1000))


def by_descending_scale(shapes: FloatArray, scales: FloatArray) -> IntArray:
    """Return the positions of the atoms that are not null, for one scale an atom."""
    order = (-scales).argsort()
    return order[(shapes[order] > 0) & (scales[order] > 0)]


def sparse_rows(scales: Matrix) -> list[tuple[IntArray, FloatArray]]:
    """Return the columns and values of each row of a ``csr_array``."""
    ends = zip(scales.indptr[:-1], scales.indptr[1:], strict=True)
    return [(scales.indices[start:stop], scales.data[start:stop]) for start, stop in ends]


def close_atoms(scales: Matrix, tolerance: float) -> list[list[int]]:
    """Group the non-zero rows that have the same columns and values within ``tolerance``."""
    rows = sparse_rows(scales)
    alike = defaultdict(list)
    for atom, (columns, _) in enumerate(rows):
        if len(columns):
            alike[columns.tobytes()].append(atom)

    def close(a: Any, b: Any) -> bool:
        return bool(np.all(abs(a - b) <= tolerance * np.maximum(a, b)))

    groups: list[list[int]] = []
    for members in alike.values():
        nearby: list[list[int]] = []
        # In the order of the first value, only the last few groups can match an atom.
        for atom in sorted(members, key=lambda atom: rows[atom][1][0]):
            values = rows[atom][1]
            nearby = [group for group in nearby if close(rows[group[0]][1][0], values[0])]
            match = next((group for group in nearby if close(rows[group[0]][1], values)), None)
            if match is None:
                nearby.append([atom])
                groups.append(nearby[-1])
            else:
                match.append(atom)
    return sorted(groups, key=min)


def signed_sizes(measure: Any, weights: FloatArray) -> FloatArray:
    """Return each atom's scale in a total with weights of either sign."""
    sizes = measure.scales @ weights
    # An atom that is hedged exactly must not come back as rounding error, with a tail of its own.
    noise = 4 * np.finfo(np.float64).eps * (measure.scales @ np.abs(weights))
    return np.where(np.abs(sizes) < noise, 0.0, sizes)
