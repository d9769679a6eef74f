"""Recognise a file by its content, and name those that hold no table that can be read."""

import io
import zipfile
from typing import BinaryIO, Literal

from gammaconv.io._tables.cells import listed

PARQUET_MAGIC = b"PAR1"

_ZIP_MAGIC = b"PK\x03\x04"
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"

# One of these is in every xlsx, xlsb and ods file.
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}

_UNPACK = "unpack it first"
_EXPORT = "save the table as CSV, xlsx or Parquet"
_OTHER_FORMATS = {
    b"\x1f\x8b": f"compressed with gzip (as R's own files are too); {_UNPACK}, or {_EXPORT}",
    b"BZh91AY": f"compressed with bzip2; {_UNPACK}",
    b"\xfd7zXZ": f"compressed with xz; {_UNPACK}",
    b"\x28\xb5\x2f\xfd": f"compressed with Zstandard; {_UNPACK}",
    b"7z\xbc\xaf": f"a 7z archive; {_UNPACK}",
    b"%PDF-": f"a PDF document; {_EXPORT}",
    b"ARROW1": f"an Arrow (Feather) file; {_EXPORT}",
    b"\x93NUMPY": f"a NumPy array; {_EXPORT}",
    b"\x89HDF": f"an HDF5 file; {_EXPORT}",
    b"SQLite format 3": f"an SQLite database; {_EXPORT}",
}


def file_format(stream: BinaryIO) -> Literal["workbook", "parquet", "text"]:
    """Return the file's format, and leave the stream at its start."""
    start = stream.read(4096)
    if start.startswith(_ZIP_MAGIC):
        _refuse_archive(stream)
    stream.seek(0)
    for magic, what in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise ValueError(f"the file is {what}")
    if start.startswith((_ZIP_MAGIC, _XLS_MAGIC)):
        return "workbook"
    return "parquet" if start.startswith(PARQUET_MAGIC) and b"\0" in start else "text"


def _refuse_archive(stream: BinaryIO) -> None:
    try:
        names = zipfile.ZipFile(stream).namelist()
    except (zipfile.BadZipFile, NotImplementedError):
        return  # The workbook's reader says what is damaged.
    if _WORKBOOK_PARTS.isdisjoint(name.lower().replace("\\", "/") for name in names):
        raise ValueError(f"the file is a zip archive that holds {listed(names, 3)}; {_UNPACK}")


def refuse_markup(stream: BinaryIO) -> None:
    """Refuse text that is JSON, HTML or XML: its commas would pass for delimiters."""
    position = stream.tell()
    start = stream.read(4096).lstrip()
    stream.seek(max(stream.seek(0, io.SEEK_END) - 4096, position))
    end = stream.read().rstrip(b", \t\r\n")
    stream.seek(position)
    if start[:1] + end[-1:] in (b"[]", b"{}") or start.startswith((b'{"', b"[{", b"[[")):
        raise ValueError(
            f"the file is JSON, which is not read as a table; {_EXPORT}, as pandas does with "
            "read_json and to_csv"
        )
    if start[:1] + end[-1:] == b"<>":
        raise ValueError(f"the file is HTML or XML, whatever its name; {_EXPORT}")
