"""The fast path for delimited text: many regular lines of plain numbers at once.

pyarrow reads them where it is installed, and NumPy elsewhere; both round correctly. Anything that
the general path might read otherwise gives None, and those lines take that path.
"""

import csv
import io
import re
from importlib.util import find_spec

import numpy as np

from gammaconv._support.types import FloatArray, IntArray
from gammaconv.io._tables.cells import NumericRows

# The commonest of the ways to write a missing value that `cells.kind` knows.
_BLANKS = ["", "NA", "N/A", "NaN", "nan", "NULL", "null"]

_NEWLINE, _RETURN, _QUOTE, _SPACE = b'\n\r" '


def has_arrow() -> bool:
    """Return whether pyarrow is installed."""
    return find_spec("pyarrow") is not None


def parse(
    chunk: bytes, delimiter: str, decimal: str | None, columns: list[int], width: int, arrow: bool
) -> NumericRows | None:
    """Return some columns of whole lines with ``width`` cells, or None. A blank cell is nan.

    Lines are counted from 1. While ``decimal`` is not known, only numbers without a mark pass.
    """
    if not _splits_plainly(chunk, delimiter):
        return None
    if decimal != ".":
        # A point now fails, as it must.
        to_point = b"." if decimal == "," != delimiter else b","
        chunk = chunk.translate(bytes.maketrans(b".,", b"?" + to_point))
    try:
        values = (_with_arrow if arrow else _with_numpy)(chunk, delimiter, columns, width)
    except ValueError:
        return None
    if values is None:
        return None
    lines = _lines_with_text(chunk, len(values))
    # There are fewer rows than lines if a quoted cell runs over several.
    return NumericRows(lines, values) if len(lines) == len(values) else None


def _splits_plainly(chunk: bytes, delimiter: str) -> bool:
    """Return whether the libraries find the cells of the general path, which skips spaces."""
    if not chunk or chunk.isspace():
        return False
    if delimiter == " " and (b"  " in chunk or b"\n " in chunk or chunk.startswith(b" ")):
        return False
    if b'"' not in chunk:
        return True
    data = np.frombuffer(chunk, np.uint8)
    if delimiter != " " and ((data[:-1] == _SPACE) & (data[1:] == _QUOTE)).any():
        return False
    last_line = chunk[chunk.rfind(b"\n", 0, len(chunk.rstrip())) + 1 :].decode()
    try:  # The libraries would close a quotation that runs into the next chunk.
        list(csv.reader([last_line.rstrip()], delimiter=delimiter, strict=True))
    except csv.Error:
        return False
    return True


def _with_arrow(chunk: bytes, delimiter: str, columns: list[int], width: int) -> FloatArray | None:
    import pyarrow
    from pyarrow import csv as arrow_csv

    names = list(map(str, range(width)))
    types = {names[column]: pyarrow.float64() for column in columns}
    table = arrow_csv.read_csv(
        pyarrow.BufferReader(chunk),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(chunk) + 1),
        arrow_csv.ParseOptions(delimiter=delimiter),
        arrow_csv.ConvertOptions(
            column_types=types, include_columns=list(types), null_values=_BLANKS
        ),
    )
    (batch,) = table.combine_chunks().to_batches()
    # Array.to_numpy would import pandas, which takes longer than reading most files.
    values: FloatArray = batch.to_tensor(null_to_nan=True).to_numpy()
    n_blank = sum(column.null_count for column in batch.columns)
    if np.count_nonzero(np.isfinite(values)) + n_blank < values.size:
        return None
    if n_blank and np.isnan(values).all(axis=1).any() and _has_empty_row(chunk, delimiter):
        return None
    return values


def _has_empty_row(chunk: bytes, delimiter: str) -> bool:
    """Return whether a line has cells, but nothing in them: the general path skips it."""
    blank = re.escape(f'{delimiter}" \t\xa0'.encode())
    return bool(re.search(b"\n[%s]+\r?\n" % blank, b"\n" + chunk))


def _with_numpy(chunk: bytes, delimiter: str, columns: list[int], width: int) -> FloatArray | None:
    # With a field for every cell, a line of another width fails. The unwanted fields have no size.
    wanted = set(columns)
    fields = [(str(column), "f8" if column in wanted else "U0") for column in range(width)]
    rows = np.loadtxt(
        io.StringIO(chunk.decode()),
        dtype=fields,
        delimiter=delimiter,
        comments=None,
        quotechar='"',
        ndmin=1,
    )
    values = rows.view(np.float64).reshape(len(rows), len(columns))
    return values if np.isfinite(values).all() else None


def _lines_with_text(chunk: bytes, n_rows: int) -> IntArray:
    """Return the numbers of the lines that are not empty: all, if there are ``n_rows``."""
    data = np.frombuffer(chunk, np.uint8)
    is_end = data == _NEWLINE
    if np.count_nonzero(is_end) == n_rows:
        return np.arange(1, n_rows + 1)
    first_bytes = data[np.append(0, np.flatnonzero(is_end)[:-1] + 1)]
    return np.flatnonzero((first_bytes != _NEWLINE) & (first_bytes != _RETURN)) + 1
