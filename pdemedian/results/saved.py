"""A result on disk: `summary.json`, `fields.npz` and the files that go with them."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.results.folders.folder import (
    commit,
    discard,
    partial_name,
    prepare_folder,
    remove_partials,
    require_room,
)
from pdemedian.results.folders.locks import locked
from pdemedian.results.folders.ownership import mark, remove_own
from pdemedian.results.formats.archive import read_fields, write_fields
from pdemedian.results.formats.paraview import paraview_file
from pdemedian.results.formats.summary import FORMAT, plain, read_record, to_json, versions
from pdemedian.results.names import (
    CHECKPOINT,
    FIELDS,
    LIKE_INPUTS,
    PARAVIEW,
    PICTURE,
    SUMMARY,
    TABLES,
)
from pdemedian.results.part import Part
from pdemedian.results.streams import Stream
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError

_FIGURES = ("converged", "guaranteed", "dispersion", "distances", "_bound", "gap")
# By file name: a function that writes that file to the path it is given.
Writers = Mapping[str, Callable[[Path], object]]


@dataclass(frozen=True, eq=False, repr=False)
class SavedResult:
    """A result as NumPy arrays, in the domain's units. Nothing here is collective.

    Attributes:
        summary: the figures, as in `summary.json`. Its "kind" is "mesh", "grid", "line",
            "distance" or "compare", and tells which fields there are. Its `converged`,
            `guaranteed`, `dispersion`, `distances`, bounds and gaps are also attributes.
        fields: the arrays by name, each of which is also an attribute. With N samples on a mesh of
            n nodes and c cells in d dimensions they include `points` (n, d), `cells` (c, corners),
            `density` (n,), `potentials` (N, n) and `flows` (N, c, d).

    Example:
        >>> saved = pm.load("out")
        >>> saved.summary["kind"], saved.density.shape == (len(saved.points),)
        ('mesh', True)
    """

    summary: dict[str, Any]
    fields: MutableMapping[str, Floats]

    def __getattr__(self, name: str) -> Any:
        summary, fields = vars(self).get("summary", {}), vars(self).get("fields", {})
        if name in fields:
            return fields[name]
        if name not in summary or not name.endswith(_FIGURES) or name == "why_not_guaranteed":
            raise AttributeError(f"this result has no field {name!r}")
        return value if isinstance(value := summary[name], bool) else np.array(value, float)[()]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.fields]

    def __repr__(self) -> str:
        return f"SavedResult(kind={self.summary.get('kind')!r}, fields={list(self.fields)})"

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `summary.json`, `fields.npz` and, for a mesh, `median.vtu` to `folder`.

        Raises InputError if it holds a result, unless `overwrite`. Not collective.
        """
        is_mesh = self.summary.get("kind") == "mesh"
        extra_files = paraview_file(Part(self.summary, self.fields)) if is_mesh else {}
        save(result_files(self.summary, self.fields, extra_files), folder, overwrite=overwrite)

    def to_array(self, shape: Sequence[int], box: ArrayLike | None = None) -> Floats:
        """The median's mass in each pixel or voxel, for a result on a mesh or a grid.

        Args:
            shape: (rows, columns) or (layers, rows, columns), laid out as `Image` takes them:
                row 0 is the top, and layer 0 the lowest. On the line it is (bins,).
            box: (x0, y0, x1, y1) or (x0, y0, z0, x1, y1, z1); by default around the domain.

        Returns:
            Exact integrals, which sum to 1 less the mass outside `box`. Not collective.
        """
        from pdemedian.results.pixels import grid_to_pixels, mesh_to_pixels  # loads Numba

        if (kind := self.summary.get("kind")) == "mesh":
            return mesh_to_pixels(Part(self.summary, self.fields), shape, box)
        if kind == "grid":
            return grid_to_pixels(self.density, self.box, shape, box)
        raise InputError(f"to_array takes a result on a mesh or a grid, not one of kind {kind!r}")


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


def result_files(
    summary: Mapping[str, Any], fields: Mapping[str, Floats | Stream], extra_files: Writers
) -> Writers:
    return {
        FIELDS: lambda path: write_fields(path, fields),
        **extra_files,
        SUMMARY: lambda path: path.write_text(to_json(summary), encoding="utf-8"),
    }


def save(writers: Writers, folder: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Store a result's files in a folder that was not claimed beforehand."""
    with locked(folder := Path(folder)):
        require_room(folder, writers, overwrite=overwrite)
        store_files(writers, folder, overwrite=overwrite)


def store_files(writers: Writers, folder: Path, *, overwrite: bool) -> None:
    """Write a result to its claimed folder or, failing that, to one that the error names."""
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
            names = (SUMMARY, PICTURE, PARAVIEW, *LIKE_INPUTS, *_earlier_tables(folder), *writers)
            remove_own(*(folder / name for name in names))
        for name, partial in partials.items():
            commit(partial, folder / name)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{folder}: cannot write the result: {reason}") from None
    finally:
        for partial in partials.values():
            discard(partial)


def _earlier_tables(folder: Path) -> tuple[str, ...]:
    try:
        return TABLES.get(str(read_record(folder / SUMMARY).get("kind")), ())
    except InputError:  # of a later format
        return ()


def load(folder: str | os.PathLike[str]) -> SavedResult:
    """Open a saved result. Needs NumPy only: neither DOLFINx nor MPI. Not collective.

    The arrays of a large result are read when they are used, from the file as it is now, even if
    another result replaces it.

    Args:
        folder: one that a command or a result's `save` wrote.

    Returns:
        A `SavedResult`.

    Raises:
        InputError: if it is missing or damaged, at the latest when the damaged array is used.

    Example:
        >>> pm.load("out").summary["converged"]
        True
    """
    folder = Path(folder)
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder}: no result here: {SUMMARY} is missing")
    return SavedResult(read_record(folder / SUMMARY), read_fields(folder / FIELDS))
