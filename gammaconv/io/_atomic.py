"""Write a file whole or not at all."""

import errno
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a new file that takes the place of ``path`` if the block ends without an error."""
    with _naming(path), _replacing(path) as file:
        yield file


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Make a system's error name the user's file, in place of a draft or of none."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


@contextmanager
def _replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    if (descriptor := _own_descriptor(path)) is not None:
        # Opened anew, or replaced, the file behind it would lose what it holds.
        with open(descriptor, "wb", closefd=False) as file:
            yield file
        return
    if _is_stream(path):
        with open(path, "wb") as file:
            yield file
        return
    target, draft = _target_and_draft(path)
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        if os.path.exists(draft):
            draft.unlink()


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the OSError that `replacing` would, and leave everything as it is."""
    with _naming(path):
        if (descriptor := _own_descriptor(path)) is not None:
            os.write(descriptor, b"")
        elif not _is_stream(path):
            _, draft = _target_and_draft(path)
            try:
                open(draft, "xb").close()
            finally:
                if os.path.exists(draft):
                    draft.unlink()


def _own_descriptor(path: str | os.PathLike[str]) -> int | None:
    """Return the open file that a name such as /dev/stdout or /dev/fd/3 stands for, if any."""
    descriptor = rf"(?:/dev|/proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d{{1,9}})"
    name = os.path.abspath(path)
    seen = set()
    while name not in seen:
        seen.add(name)
        folder, last = os.path.split(name)
        name = os.path.join(os.path.realpath(folder), last)
        if found := re.fullmatch(descriptor, name):
            return int(found[1])
        if os.path.islink(name):
            name = os.path.join(os.path.dirname(name), os.readlink(name))
    return None


def _is_stream(path: str | os.PathLike[str]) -> bool:
    """Return whether ``path`` is a pipe or a device, which must be written to, not replaced."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def _target_and_draft(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    name = os.fspath(path)
    target = Path(os.path.realpath(name))  # A symbolic link stays one.
    if target.is_dir() or name.endswith(("/", os.sep)):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), name)
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), name)
    return target, target.with_name(f".gammaconv-{os.urandom(6).hex()}.tmp")
