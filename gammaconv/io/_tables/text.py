"""Delimited text: its delimiter and its rows."""

import csv
import io
import os
import re
import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, pairwise
from typing import Any, BinaryIO

from gammaconv.io._tables import bulk
from gammaconv.io._tables.cells import Cell, NumericRows, Row, is_number, quoted
from gammaconv.io._tables.encoding import as_plain_text
from gammaconv.io._tables.formats import refuse_markup
from gammaconv.io._tables.layout import is_unit
from gammaconv.io._tables.source import Source

# Large enough that threads seldom wait for the interpreter; small enough that one odd line, which
# sends its chunk down the general path, costs little.
CHUNK_BYTES = 1 << 21

# pyarrow works on chunks side by side; with more threads they would queue for the interpreter.
_THREADS = 4

# Lines that choose the delimiter: several times as many as any title takes.
_SNIFFED_LINES = 60

# The part of each line that chooses the delimiter, so that wide tables cost no more.
_SNIFFED_CHARACTERS = 20_000
_SNIFFED_CELLS = 200

_PADDING = " \t\r\n\0\x1a\xa0\u202f\u3000\ufeff"
_NOT_DIGITS = bytes(range(256)).translate(None, b"0123456789")


class TextFile(Source):
    """A CSV or TSV file."""

    unit = "line"
    delimiter: str

    def __init__(
        self,
        stream: BinaryIO,
        skip: frozenset[int],
        notes: list[str],
        *,
        encoding: str | None,
        delimiter: str | None,
        decimal: str | None,
        last_line: int | None,
    ) -> None:
        super().__init__(skip)
        self._stream = stream = as_plain_text(stream, encoding, notes)
        refuse_markup(stream)
        if last_line is not None:
            lines = islice(stream, min(last_line, sys.maxsize))
            self._stream = stream = io.BytesIO(b"".join(lines))
        self._line = 0
        start = stream.tell()
        declared = re.match(rb'"?sep=([ -~\t])"?[,;]*\r?\n', stream.readline(), re.IGNORECASE)
        if declared:
            self._line = 1
            delimiter = delimiter or declared[1].decode()
        else:
            stream.seek(start)
        first = self._peek()
        self.delimiter = delimiter or _sniff(first, decimal)
        row_name = re.compile(rf'"[\d.]+"{re.escape(self.delimiter)}[^"]')
        self.has_row_names = all(map(row_name.match, first[len(first) // 2 :]))
        self._read_head(self._rows())

    def _rest(
        self, columns: list[int], width: int, decimal: str | None
    ) -> Iterator[Row | NumericRows]:
        if self.delimiter == ",":
            decimal = decimal or "."
        edges = self._chunk_edges()
        lock = threading.Lock()
        arrow = bulk.has_arrow()

        def parse(start: int, end: int) -> tuple[NumericRows | None, int]:
            with lock:
                self._stream.seek(start)
                chunk = self._stream.read(end - start)
            block = bulk.parse(chunk, self.delimiter, decimal, columns, width, arrow)
            return block, chunk.count(b"\n", len(chunk.rstrip(b"\r\n"))) - 1

        with ThreadPoolExecutor(min(os.cpu_count() or 1, _THREADS) if arrow else 1) as pool:
            parsed = list(pool.map(parse, edges, edges[1:]))
        self._stream.seek(edges[0])
        for (start, end), (block, empty_below) in zip(pairwise(edges), parsed, strict=True):
            # A line break within quotes may have carried the general path into this chunk.
            if block is not None and self._stream.tell() == start:
                yield NumericRows(self._line + block.lines, block.values)
                self._line += int(block.lines[-1]) + empty_below
                self._stream.seek(end)
            elif self._stream.tell() < end:
                yield from self._rows(end)
        yield from self._rows()

    def _chunk_edges(self) -> list[int]:
        """Return offsets between lines, up to the last with a digit: it may be labelled totals."""
        stream = self._stream
        edges = [self._stream.tell()]
        size = stream.seek(0, os.SEEK_END)
        while edges[-1] < size:
            edges.append(stream.seek(min(edges[-1] + CHUNK_BYTES, size)) + len(stream.readline()))
        tail = b""
        while len(edges) > 1 and not tail:
            length = edges.pop() - stream.seek(edges[-1])
            tail = stream.read(length).rstrip(_NOT_DIGITS)
        return [*edges, edges[-1] + tail.rfind(b"\n") + 1] if b"\n" in tail else edges

    def _peek(self) -> list[str]:
        start = self._stream.tell()
        lines = (
            line.decode().rstrip("\r\n")[:_SNIFFED_CHARACTERS]
            for number, line in enumerate(self._stream, self._line + 1)
            if line.strip() and number not in self._skip
        )
        first = list(islice(lines, _SNIFFED_LINES))
        self._stream.seek(start)
        return first

    def _rows(self, stop: int | None = None) -> Iterator[Row]:
        """Yield the rows that are not empty, up to the one that reaches the offset ``stop``."""
        reader = _reader(map(bytes.decode, self._stream), self.delimiter)
        before = self._line
        try:
            for fields in reader:
                cells: list[Cell] = [field.strip(_PADDING) for field in fields]
                row = Row(self._line + 1, cells)
                self._line = before + reader.line_num
                if self._line > row.line:
                    _check_quotes(row, self.delimiter)
                    self.continued += range(row.line + 1, self._line + 1)
                if any(cells) and not fields[0].startswith("```"):
                    yield row
                if stop is not None and self._stream.tell() >= stop:
                    return
        except csv.Error:
            raise ValueError(
                f"line {self._line + 1} has a cell that is too long; is a quotation mark left open?"
            ) from None


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _check_quotes(row: Row, delimiter: str) -> None:
    """Refuse a quoted cell that has swallowed the rows below it."""
    for cell in row.cells:
        for line in str(cell).split("\n")[1:]:
            fields = line.split(delimiter)
            if len(fields) >= len(row.cells) and sum(map(is_number, fields)) * 2 >= len(fields):
                raise ValueError(
                    f"line {row.line} opens a quotation mark that runs over the rows below it "
                    f"({quoted(cell)}); close it or delete it"
                )


def _sniff(lines: list[str], decimal: str | None) -> str:
    """Return the delimiter that leaves the most of the text in cells that are numbers."""
    scores = {delimiter: _score(lines, delimiter) for delimiter in "\t;|,"}
    # Spaces are the last resort: they also occur within dates, names and numbers.
    if not any(scores.values()):
        scores[" "] = _score(lines, " ")
    delimiter = max(scores, key=scores.__getitem__)
    if delimiter in ", " and _is_one_column(lines, delimiter, decimal):
        return "\t"
    return delimiter


def _score(lines: list[str], delimiter: str) -> int:
    """Count the characters in numbers, over the later lines, which no title reaches."""
    try:
        rows = [row for row in _reader(lines, delimiter) if row]
    except csv.Error:
        return 0
    rows = rows[len(rows) // 2 :]
    split = [row[:_SNIFFED_CELLS] for row in rows if len(row) > 1]
    if 2 * len(split) < len(rows):
        return 0
    return sum(len(cell) + 1 for row in split for cell in row if is_number(cell.strip()))


def _is_one_column(lines: list[str], delimiter: str, decimal: str | None) -> bool:
    """Return whether lines such as ``12,5`` or ``1 234`` are one number each, or two."""
    numbers = [line.strip() for line in lines if is_number(line.strip())]
    if 2 * len(numbers) <= len(lines):
        return False
    labels = lines[: next(i for i, line in enumerate(lines) if line.strip() == numbers[0])]
    parts = [line.split(delimiter) for line in numbers]
    padded = any(re.fullmatch(r"0\d+", part[-1]) for part in parts)
    names = next(_reader(labels[-1:], ",")) if delimiter == "," and labels else []
    if len(names) > 1:
        # In "Loss, EUR" the comma may be punctuation.
        are_units = [bool(name) and is_unit(name.strip()) for name in names]
        punctuated = are_units == [False, True]
        cents = all(len(part[-1]) == 2 for part in parts)
        if not (punctuated or (cents and (padded or ", " in labels[-1]))):
            return False
        if decimal == delimiter or (punctuated and padded):
            return True
    elif (
        decimal == delimiter
        or padded
        or len(set(map(len, parts))) > 1
        or not is_number(parts[0][0])
        or not all(is_number(part[-1]) for part in parts)
    ):
        return True
    if labels or delimiter == " ":
        raise ValueError(
            f"{quoted(numbers[0])} may be one number or two; pass --delimiter tab if the file has "
            f"one column, or --delimiter '{delimiter}' if it has more"
        )
    return False
