"""The fast path for delimited text: many regular lines of plain numbers at once.

Anything unusual gives None, and those lines take the general path.
"""

import numpy as np
from numpy.typing import NDArray

from gammaconv._support.types import BoolArray, FloatArray, IntArray
from gammaconv.io._tables import digits

_NEWLINE, _RETURN, _QUOTE, _SPACE = b'\n\r" '

# Text that starts with this has a newline before its first cell, and room to read back from it.
_LEAD = b"0" * digits.MARGIN + b"\n"


def parse(
    chunk: bytes, delimiter: str, decimal: str | None, wanted: BoolArray, empty: BoolArray
) -> FloatArray | None:
    """Return the wanted columns of whole lines, one row a line, or None.

    ``wanted`` and ``empty`` have one entry for each cell of a line; ``empty`` marks the cells
    that must hold nothing. While ``decimal`` is not known, only numbers without a mark pass.
    """
    text = _LEAD + chunk
    data = np.frombuffer(text, np.uint8)
    cells = _find_cells(text, delimiter, decimal, len(wanted))
    if cells is None:
        return None
    starts, points, ends = cells
    ends[:, -1] -= data[ends[:, -1] - 1] == _RETURN
    if (ends[:, empty] > starts[:, empty]).any():
        return None
    starts, points, ends = (
        (positions if wanted.all() else positions.compress(wanted, axis=1)).ravel()
        for positions in cells
    )
    if _QUOTE in text:
        quoted = data.take(starts) == _QUOTE
        starts, ends = starts + quoted, ends - quoted
    if _SPACE in text:
        starts = starts + (data.take(starts) == _SPACE)

    values, done = digits.to_floats(data, starts, points, ends)
    for at in np.flatnonzero(~done):
        cell = text[starts[at] : ends[at]].rstrip(b" ")
        if cell.translate(None, f"0123456789eE+-{decimal or ''}".encode()):
            return None
        try:
            values[at] = float(cell.replace(b",", b"."))
        except ValueError:
            return None
    return values.reshape(-1, np.count_nonzero(wanted))


def _find_cells(
    text: bytes, delimiter: str, decimal: str | None, width: int
) -> tuple[IntArray, IntArray, IntArray] | None:
    """Return where each cell starts, has its last decimal mark and ends, one row a line.

    A cell without a mark has the position before its start. None if a line has another width.
    """
    data = np.frombuffer(text, np.uint8)
    is_newline = data == _NEWLINE
    is_end = is_newline | (data == ord(delimiter))
    is_mark = is_end
    if decimal is not None and ord(decimal) in text:
        is_mark = is_mark | (data == ord(decimal))
    marks = _outside_quotes(data, is_end, is_mark) if _QUOTE in text else np.flatnonzero(is_mark)
    if marks is None:
        return None
    if is_mark is is_end:
        edges, points = marks, marks[:-1]
    else:
        at = np.flatnonzero(is_end.take(marks))
        edges, points = marks.take(at), marks.take(at[1:] - 1)
    n_lines = np.count_nonzero(is_newline) - 1
    if len(points) != width * n_lines or not is_newline[edges[::width]].all():
        return None
    shape = (n_lines, width)
    return (edges[:-1] + 1).reshape(shape), points.reshape(shape), edges[1:].reshape(shape)


def _outside_quotes(
    data: NDArray[np.uint8], is_end: BoolArray, is_mark: BoolArray
) -> IntArray | None:
    """Return the marks, less delimiters within quotes, if each pair of quotes is a whole cell."""
    marks = np.flatnonzero(is_mark | (data == _QUOTE))
    is_quote = data.take(marks) == _QUOTE
    quotes = marks[is_quote]
    before, after = quotes[::2] - 1, quotes[1::2] + 1
    if len(quotes) % 2 or not (is_end[before] & (is_end[after] | (data[after] == _RETURN))).all():
        return None
    inside = np.logical_xor.accumulate(is_quote)
    return marks[~(is_quote | (inside & is_end.take(marks)))]
