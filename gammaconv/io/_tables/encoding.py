"""Text in any common encoding, with any line ends, as UTF-8 with line feeds."""

import codecs
import io
from typing import BinaryIO

import numpy as np

from gammaconv.io._tables.cells import quoted

# What Excel and other programs save. A few names say too little to tell more code pages apart.
_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
# Bytes that are checked at once: they stay in the processor's cache.
_BLOCK = 1 << 18


def as_plain_text(stream: BinaryIO, encoding: str | None, notes: list[str]) -> BinaryIO:
    """Return a stream of UTF-8 with line feeds: the file itself if it is one, to spare memory."""
    end_of_special = 0  # what follows is plain ASCII, which says nothing of the encoding
    has_lone_returns = False
    for block in iter(lambda: stream.read(_BLOCK) + stream.readline(), b""):
        has_lone_returns |= _has_lone_return(block)
        if not block.isascii() or b"\0" in block:
            end_of_special = stream.tell() + -stream.tell() % 4  # a whole unit of UTF-32
    stream.seek(0)
    if encoding is None:
        encoding = _detected(stream.read(end_of_special), notes) if end_of_special else "ascii"
        is_plain = encoding in ("ascii", "utf-8", "utf-8-sig") and not has_lone_returns
        if is_plain:
            stream.seek(len(codecs.BOM_UTF8) if encoding == "utf-8-sig" else 0)
            return stream
    stream.seek(0)
    try:
        text = stream.read().decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise ValueError(f"--encoding {quoted(encoding)} is not a known encoding") from None
    except UnicodeError as error:
        raise ValueError(f"not valid {encoding} ({error}); check --encoding") from None
    return io.BytesIO(text.replace("\r\n", "\n").replace("\r", "\n").encode())


def _has_lone_return(lines: bytes) -> bool:
    data = np.frombuffer(lines, np.uint8)
    return b"\r" in lines and bool(((data[:-1] == ord("\r")) & (data[1:] != ord("\n"))).any())


def _detected(content: bytes, notes: list[str]) -> str:
    import chardet

    if b"\0" not in content:
        content += b"\n"  # or a last stray byte would pass for a character that was cut short
    found = chardet.detect(
        content, max_bytes=len(content), include_encodings=_ENCODINGS, compat_names=False
    )
    if (encoding := found["encoding"]) is None:
        raise ValueError("not a table: expected CSV or TSV text, xlsx or Parquet, uncompressed")
    if encoding == "cp1252":
        notes.append(
            "the file is not UTF-8 and was read as Windows-1252; if names look wrong, pass "
            "--encoding"
        )
    return encoding
