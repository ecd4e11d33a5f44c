"""A result on disk: `summary.json`, `fields.npz` and the files that go with them."""

import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.results.folder import (
    commit,
    discard,
    partial_name,
    prepare_folder,
    remove_partials,
    require_room,
)
from pdemedian.results.locks import locked
from pdemedian.results.names import CHECKPOINT, FIELDS, PARAVIEW, PICTURE, SUMMARY
from pdemedian.results.ownership import mark, remove_own
from pdemedian.results.summary import FORMAT, plain, read_record, to_json, versions
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError

# By file name: a function that writes that file to the path it is given.
Writers = Mapping[str, Callable[[Path], object]]


@dataclass(frozen=True, eq=False, repr=False)
class SavedResult:
    """A result as NumPy arrays. Each entry of `fields` is also an attribute.

    `summary["kind"]` is "mesh", "grid" or "line", and tells which fields there are.
    """

    summary: dict[str, Any]
    fields: dict[str, Floats]

    def __getattr__(self, name: str) -> Floats:
        try:
            return self.__dict__["fields"][name]
        except KeyError:
            raise AttributeError(f"this result has no field {name!r}") from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.fields]

    def __repr__(self) -> str:
        return f"SavedResult(kind={self.summary.get('kind')!r}, fields={list(self.fields)})"


def stamped(kind: str, summary: Mapping[str, Any], fields: Mapping[str, Floats]) -> SavedResult:
    """Make a result to store: the summary gains its format, its kind and the versions."""
    record = {"format": FORMAT, "kind": kind, **summary, "versions": versions()}
    return SavedResult(plain(record), dict(fields))


@contextmanager
def claimed(folder: Path, extra_names: Iterable[str] = (), *, overwrite: bool) -> Iterator[None]:
    """Hold `folder` for one run, which is refused now if its result could not be stored there."""
    with locked(folder):
        names = (FIELDS, *extra_names)
        require_room(folder, names, overwrite=overwrite)
        with locked(folder, CHECKPOINT):  # a script may hold that file alone
            remove_partials(folder, (SUMMARY, PICTURE, CHECKPOINT, *names))
        prepare_folder(folder)
        yield


def save(result: SavedResult, folder: Path, *, overwrite: bool, extra_files: Writers) -> None:
    """Store `result` in a folder that was not claimed beforehand."""
    with locked(folder):
        require_room(folder, (FIELDS, *extra_files), overwrite=overwrite)
        store(result, folder, overwrite=overwrite, extra_files=extra_files)


def store(
    result: SavedResult, folder: Path, *, overwrite: bool, extra_files: Writers | None = None
) -> None:
    """Write `result` to its claimed folder or, failing that, to one that the error names."""
    fields: dict[str, Any] = result.fields
    writers = {
        FIELDS: lambda path: np.savez(path, **fields),
        **(extra_files or {}),
        SUMMARY: lambda path: path.write_text(to_json(result.summary), encoding="utf-8"),
    }
    try:
        _write_all(writers, folder, overwrite=overwrite)
    except InputError as error:  # the disk filled up, or a file appeared there meanwhile
        raise InputError(f"{error}. {_rescue(writers)}") from None


def _rescue(writers: Writers) -> str:
    folder = None
    try:
        folder = Path(tempfile.mkdtemp(prefix="pdemedian-result-"))
        _write_all(writers, folder, overwrite=False)
    except (InputError, OSError) as error:
        if folder is not None:
            shutil.rmtree(folder, ignore_errors=True)
        return f"Nor could a temporary folder (TMPDIR) take it: {error}"
    return f"The result is saved in {folder} instead"


def _write_all(writers: Writers, folder: Path, *, overwrite: bool) -> None:
    """A reader sees all or none: no file is replaced until all are whole, and the summary last."""
    remove_partials(folder, writers)
    prepare_folder(folder)
    partials = {name: partial_name(folder / name) for name in writers}
    try:
        for name, write in writers.items():
            write(partials[name])
            mark(partials[name])
        require_room(folder, writers, overwrite=overwrite)
        if (folder / SUMMARY).exists():
            # The earlier result's views must not outlive it and pass for this one's.
            remove_own(*(folder / name for name in (SUMMARY, PICTURE, PARAVIEW, *writers)))
        for name, partial in partials.items():
            commit(partial, folder / name)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{folder}: cannot write the result: {reason}") from None
    finally:
        for partial in partials.values():
            discard(partial)


def load(folder: str | os.PathLike[str]) -> SavedResult:
    """Open the result in `folder`. Needs NumPy only: neither DOLFINx nor MPI."""
    folder = Path(folder)
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder}: no result here: {SUMMARY} is missing")
    summary = read_record(folder / SUMMARY)
    try:
        with (folder / FIELDS).open("rb") as stream, np.load(stream) as archive:
            # Under NumPy 2.0 and 2.1, the first release stored this option of savez as a field.
            names = [name for name in archive if name != "allow_pickle"]
            return SavedResult(summary, {name: archive[name] for name in names})
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{folder / FIELDS}: missing or damaged: {error}") from None
