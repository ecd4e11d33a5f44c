"""Output folders: checked before the work starts, and never left half-written."""

import os
import re
import tempfile
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pdemedian.results.folders.ownership import mark, require_replaceable
from pdemedian.results.names import SUMMARY
from pdemedian.support.errors import InputError

_PARTIAL = re.compile(r"(?:\.partial-[0-9a-f]{8}-)+(.+)")


def prepare_folder(folder: Path) -> None:
    """Create `folder`, and prove that it is writable."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"0")
            probe.flush()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"{folder}: cannot write to this output folder: {reason}") from None


def require_room(
    folder: Path, names: Iterable[str], *, overwrite: bool, finished: str = SUMMARY
) -> None:
    """Refuse to write `names` over what must be kept, or unasked where `finished` exists."""
    for name in (finished, *names):
        require_replaceable(folder / name)
    if not overwrite and os.path.lexists(folder / finished):
        raise InputError(
            f"{folder} already holds {finished} from an earlier run: "
            "choose another folder, or pass --overwrite (overwrite=True in Python)"
        )


def partial_name(path: Path) -> Path:
    """A hidden, unique name beside `path`, with its suffix so that writers know the format."""
    return path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")


def remove_partials(folder: Path, names: Collection[str] | None = None) -> None:
    """Delete what a killed job left unfinished in `folder`: all of it, or that for `names`."""
    for path in folder.glob(".partial-*"):
        if (parts := _PARTIAL.fullmatch(path.name)) and (names is None or parts[1] in names):
            discard(path)


def discard(partial: Path) -> None:
    """Clean up without hiding the error that made it necessary."""
    with suppress(OSError):
        partial.unlink()


def commit(partial: Path, path: Path) -> None:
    """Put a finished file in place, on disk before it is named so that a crash cannot empty it."""
    with partial.open("rb+") as stream:
        os.fsync(stream.fileno())
    partial.replace(path)


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a name to write to; it becomes `path` only if the block finishes."""
    partial = partial_name(path)
    try:
        yield partial
        mark(partial)
        commit(partial, path)
    finally:
        discard(partial)
