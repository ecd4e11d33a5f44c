"""Output folders: checked before the work starts, and never left half-written."""

import glob
import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pdemedian.support.errors import InputError

SUMMARY = "summary.json"
CHECKPOINT = "checkpoint.bin"


def prepare_folder(folder: Path, *, overwrite: bool, protected: Iterable[str] = (SUMMARY,)) -> None:
    """Create `folder`, prove that it is writable, and refuse it if it holds earlier work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"0")
            probe.flush()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"{folder}: cannot write to this output folder: {reason}") from None
    if overwrite:
        return
    for name in protected:
        if (folder / name).exists():
            raise InputError(
                f"{folder} already holds {name} from an earlier run: "
                "choose another folder, or pass --overwrite (overwrite=True in Python)"
            )


def partial_name(path: Path) -> Path:
    """A hidden, unique name beside `path`, with its suffix so that writers know the format."""
    return path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")


def remove_partials(path: Path) -> None:
    """Delete what a killed job left unfinished for `path`."""
    for partial in path.parent.glob(f".partial-*-{glob.escape(path.name)}"):
        partial.unlink(missing_ok=True)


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
        commit(partial, path)
    finally:
        partial.unlink(missing_ok=True)
