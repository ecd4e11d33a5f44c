"""The files that were read as input, so that no output takes their place."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_read: set[tuple[int, int, int]] = set()


def note_input(path: Path) -> None:
    with suppress(OSError, ValueError):  # its reader will say what is wrong with it
        _read.add(_identity(path))


def is_input(path: Path) -> bool:
    return path.exists() and _identity(path) in _read


@contextmanager
def separate_inputs() -> Iterator[None]:
    """For a command, whose inputs are only what it reads itself."""
    global _read
    earlier, _read = _read, set()
    try:
        yield
    finally:
        _read = earlier


def _identity(path: Path) -> tuple[int, int, int]:
    """The same under any name or link. The time tells apart files that reuse an inode."""
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_mtime_ns
