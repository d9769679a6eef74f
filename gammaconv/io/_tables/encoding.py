"""Text in any common encoding, with any line ends, as UTF-8 with line feeds."""

import codecs
import io
import re
from typing import BinaryIO

import numpy as np

from gammaconv.io._tables.cells import quoted

# Bytes that are checked at once: they stay in the processor's cache.
_BLOCK = 1 << 18

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_plain_text(stream: BinaryIO, encoding: str | None, notes: list[str]) -> BinaryIO:
    """Return a stream of UTF-8 with line feeds: the file itself if it is one, to spare memory."""
    encoding = encoding or _wide_encoding(stream.read(4096))
    stream.seek(0)
    chunks = iter(lambda: stream.read(_BLOCK) + stream.readline(), b"")
    if encoding or not all(map(_is_plain, chunks)):
        stream.seek(0)
        text = _decoded(stream.read(), encoding, notes)
        stream = io.BytesIO(text.replace("\r\n", "\n").replace("\r", "\n").encode())
    stream.seek(0)
    if stream.read(len(codecs.BOM_UTF8)) != codecs.BOM_UTF8:
        stream.seek(0)
    return stream


def _is_plain(lines: bytes) -> bool:
    """Return whether some whole lines are UTF-8, and have no carriage return on its own."""
    data = np.frombuffer(lines, np.uint8)
    if b"\r" in lines and ((data[:-1] == ord("\r")) & (data[1:] != ord("\n"))).any():
        return False
    try:
        return lines.isascii() or bool(lines.decode())
    except UnicodeDecodeError:
        return False


def _wide_encoding(start: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32: by a byte-order mark, or by the zero half of ASCII letters."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in [("utf-16-le", start[1::2]), ("utf-16-be", start[::2])]:
        if 2 * high_bytes.count(0) > len(high_bytes) and b"\n" in start.replace(b"\r", b"\n"):
            return encoding
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise ValueError("not a table: expected CSV or TSV text, xlsx or Parquet, uncompressed")
    return None


def _decoded(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """Decode. Without an encoding, keep what is UTF-8 and read any other byte as Windows-1252."""
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {quoted(str(encoding))} is not a known encoding") from None
    except UnicodeError as error:
        if encoding:
            raise ValueError(f"not valid {encoding} ({error}); check --encoding") from None
    notes.append(
        "the file is not UTF-8 and was read as Windows-1252; if names look wrong, pass --encoding"
    )
    as_western = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(256)}
    escaped = content.decode(errors="surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda match: as_western[ord(match[0])], escaped)
