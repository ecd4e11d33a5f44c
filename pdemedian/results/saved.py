"""A result on disk: `summary.json`, `fields.npz` and the files that go with them."""

import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.results.folder import SUMMARY, commit, partial_name, prepare_folder
from pdemedian.results.summary import FORMAT, plain, read_record, to_json, versions
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError

FIELDS = "fields.npz"
PICTURE = "median.png"
PARAVIEW = "median.vtu"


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


def store(
    result: SavedResult,
    folder: Path,
    *,
    overwrite: bool,
    extra_files: Mapping[str, Callable[[Path], object]] | None = None,
) -> None:
    """Write `result`, and `extra_files` by their writers, so that a reader sees all or none.

    Nothing is replaced until every file is complete, and the summary is put in place last.
    """
    prepare_folder(folder, overwrite=overwrite)
    writers: dict[str, Callable[[Path], object]] = {
        FIELDS: lambda path: np.savez(path, allow_pickle=False, **result.fields),
        **(extra_files or {}),
        SUMMARY: lambda path: path.write_text(to_json(result.summary), encoding="utf-8"),
    }
    partials = {name: partial_name(folder / name) for name in writers}
    try:
        for name, write in writers.items():
            write(partials[name])
        if (folder / SUMMARY).exists():
            # The earlier result's views must not outlive it and pass for this one's.
            for name in (SUMMARY, PICTURE, PARAVIEW):
                (folder / name).unlink(missing_ok=True)
        for name, partial in partials.items():
            commit(partial, folder / name)
    except OSError as error:
        raise InputError(f"{folder}: cannot write the result: {error.strerror}") from None
    finally:
        for partial in partials.values():
            partial.unlink(missing_ok=True)


def load(folder: str | os.PathLike[str]) -> SavedResult:
    """Open the result in `folder`. Needs NumPy only: neither DOLFINx nor MPI."""
    folder = Path(folder)
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder}: no result here: {SUMMARY} is missing")
    summary = read_record(folder / SUMMARY)
    try:
        with (folder / FIELDS).open("rb") as stream, np.load(stream) as archive:
            return SavedResult(summary, dict(archive))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{folder / FIELDS}: missing or damaged: {error}") from None
