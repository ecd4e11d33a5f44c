"""Problems from TOML files, and from the files named on a command line."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.domains.files import MESH_SUFFIXES
from pdemedian.domains.shapes import SHAPE_PARAMETERS
from pdemedian.domains.source import MeshSource
from pdemedian.problems.spec import ProblemSpec, SampleSpec
from pdemedian.problems.toml_tables import (
    NUMBER,
    NUMBERS,
    TABLE,
    TEXT,
    Kind,
    check_keys,
    is_number,
    is_numbers,
    is_rows,
    load_toml,
)
from pdemedian.samples.formulas import Formula
from pdemedian.samples.images import image_box, placed_together
from pdemedian.samples.weights import normalised_weights
from pdemedian.support.coordinates import positive_number, real_array
from pdemedian.support.errors import InputError
from pdemedian.support.text import FilePath, checked_file, shown

__all__ = ["ProblemSpec", "problem_from_files", "read_problem"]

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")


def _is_schedule(value: Any) -> bool:
    stages = value if isinstance(value, list) else [value]
    return bool(stages) and all(is_number(stage) or stage == "inf" for stage in stages)


def _is_table_of(value: Any, *types: type) -> bool:
    return isinstance(value, dict) and all(type(item) in types for item in value.values())


_SCHEDULE = Kind("a number, inf, or a list of them", _is_schedule)
_TOP = {
    "case": TEXT,
    "mesh": Kind("a table that starts with [mesh]", TABLE.test),
    "samples": Kind(
        "tables that each start with [[samples]]",
        lambda value: isinstance(value, list) and all(map(TABLE.test, value)),
    ),
    "solver": Kind("a table that starts with [solver]", TABLE.test),
}
_MESH = {
    "file": TEXT,
    "shape": TEXT,
    "size": NUMBER,
    "box": NUMBERS,
    "center": NUMBERS,
    "radius": NUMBER,
    "radii": NUMBERS,
    "vertices": Kind("a list of points [[x, y], …]", is_rows),
    "parameters": Kind("a table of numbers", lambda value: _is_table_of(value, int, float)),
}
_SAMPLE = {
    "image": TEXT,
    "points": Kind(
        "a file name or a list of points",
        lambda value: TEXT.test(value) or is_rows(value) or is_numbers(value),
    ),
    "formula": TEXT,
    "field": TEXT,
    "group": Kind("a name or a whole number", lambda value: TEXT.test(value) or type(value) is int),
    "weight": Kind(
        "a finite number that is not negative",
        lambda value: is_number(value) and 0 <= value < math.inf,
    ),
    "name": Kind(
        "one line of text (in 'single quotes' if it has backslashes)",
        lambda value: TEXT.test(value) and min(value) >= " ",
    ),
    "box": NUMBERS,
    "bright": Kind("true or false", lambda value: isinstance(value, bool)),
    "file": TEXT,
}
_SAMPLE_KINDS = ("image", "points", "formula", "field", "group")
_ONLY_WITH = {"box": "image", "bright": "image", "file": "field"}
_SOLVER = {
    "p": _SCHEDULE,
    "eps": _SCHEDULE,
    "tol": NUMBER,
    "method": TEXT,
    "linear_solver": TEXT,
    "max_iterations": Kind("a whole number", lambda value: type(value) is int),
    "length_scale": NUMBER,
    "petsc_options": Kind(
        "a table of text, numbers and true or false",
        lambda value: _is_table_of(value, str, int, float, bool),
    ),
}
_HOMES = {
    **dict.fromkeys(_SAMPLE, "under [[samples]]"),
    **dict.fromkeys(_MESH, "under [mesh]"),
    **dict.fromkeys(_SOLVER, "under [solver]"),
    "case": "at the top of the file, above every table",
}


def read_problem(path: FilePath) -> ProblemSpec:
    """Read and check a problem file. Paths in it are relative to it."""
    path = Path(path)
    document = load_toml(path)
    check_keys(document, _TOP, str(path), _HOMES)
    mesh_table, tables = document.get("mesh", {}), document.get("samples", [])
    check_keys(mesh_table, _MESH, f"{path}, [mesh]", _HOMES)
    solver = _solver_options(document.get("solver", {}), f"{path}, [solver]")
    files = _Files(path)

    if "case" in document:
        if "samples" in document:
            raise InputError(f"{path}: a case brings its own samples: remove [[samples]] or case")
        mesh, size = None, None
        with _located(f"{path}, [mesh]"):
            if mesh_table.keys() - {"size"}:
                mesh = _mesh_source(mesh_table, files)
            elif mesh_table:
                size = positive_number(mesh_table["size"], "size")
        return ProblemSpec(mesh, np.empty(0), (), files.named, solver, document["case"], size)

    entries = [_sample(table, f"{path}, sample {k}", files) for k, table in enumerate(tables, 1)]
    with _located(str(path)):
        weights = normalised_weights([table.get("weight", 1) for table in tables], len(tables))
    with _located(f"{path}, [mesh]"):
        if mesh_table.keys() - {"size"}:
            mesh = _mesh_source(mesh_table, files)
        elif all(entry.kind == "image" and entry.box is None for entry in entries):
            mesh, entries = _spanned_by_images(entries, mesh_table.get("size"))
        else:
            raise InputError(
                "a file or a shape is needed, unless all samples are images with no box"
            )
    return ProblemSpec(mesh, weights, tuple(entries), files.named, solver)


def problem_from_files(
    paths: Sequence[FilePath],
    *,
    weights: ArrayLike | None = None,
    bright: bool = False,
    mesh_file: FilePath | None = None,
    size: float | None = None,
) -> ProblemSpec:
    """One sample per file: images, and also tables of points if there is a `mesh_file`."""
    shares = normalised_weights(weights, len(paths))
    files = {os.fspath(path): checked_file(path) for path in paths}
    entries = []
    for path in map(Path, paths):
        suffix = path.suffix.lower()
        if suffix == ".toml":
            raise InputError(f"{path}: a problem file must be the only input")
        if suffix in MESH_SUFFIXES:
            raise InputError(f"{path}: is a mesh, not a sample: pass it with --mesh")
        if suffix in _TABLE_SUFFIXES and mesh_file is None:
            raise InputError(f"{path}: points need a domain: pass --mesh, or write a problem file")
        kind = "points" if suffix in _TABLE_SUFFIXES else "image"
        entries.append(SampleSpec(kind, path, path.name, str(path), bright=bright))
    if mesh_file is None:
        mesh, entries = _spanned_by_images(entries, size)
    else:
        mesh = MeshSource(file=Path(mesh_file), size=size)
        files[os.fspath(mesh_file)] = Path(mesh_file)
    return ProblemSpec(mesh, shares, tuple(entries), files)


class _Files:
    """Finds the files that a problem file names, and remembers them."""

    def __init__(self, problem: Path) -> None:
        self._folder = problem.parent
        self.named = {str(problem): problem}

    def find(self, written: str) -> Path:
        if min(written) < " ":
            raise InputError(
                f"the path {shown(written)} holds a control character: write folders with /"
            )
        if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", written):
            raise InputError(
                f"{written} is a path on a Windows machine: write it relative to the problem file"
            )
        path = self._folder / os.path.expanduser(written.replace("\\", "/"))  # noqa: PTH111
        self.named[written] = checked_file(path)
        return path


@contextmanager
def _located(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _solver_options(table: dict[str, Any], where: str) -> dict[str, Any]:
    check_keys(table, _SOLVER, where, _HOMES)
    options = dict(table)
    for key in table.keys() & {"p", "eps", "tol", "length_scale"}:
        value = table[key]
        options[key] = list(map(float, value)) if isinstance(value, list) else float(value)
    return options


def _mesh_source(table: dict[str, Any], files: _Files) -> MeshSource:
    if ("file" in table) == ("shape" in table):
        raise InputError("give either file or shape")
    of_shape = {key: table[key] for key in SHAPE_PARAMETERS if key in table}
    if "shape" in table:
        if "parameters" in table:
            raise InputError("parameters are for a .geo file, not for a shape")
        return MeshSource(shape=table["shape"], size=table.get("size"), parameters=of_shape)
    if of_shape:
        raise InputError(f"{next(iter(of_shape))} is for a shape; a .geo file takes parameters")
    file = files.find(table["file"])
    return MeshSource(file=file, size=table.get("size"), parameters=table.get("parameters", {}))


def _sample(table: dict[str, Any], where: str, files: _Files) -> SampleSpec:
    check_keys(table, _SAMPLE, where, _HOMES)
    kinds = [key for key in _SAMPLE_KINDS if key in table]
    if len(kinds) != 1:
        raise InputError(
            f"{where}: needs exactly one of {', '.join(_SAMPLE_KINDS)}, "
            f"but has {' and '.join(kinds) or 'none'}"
        )
    kind = kinds[0]
    for key, owner in _ONLY_WITH.items():
        if key in table and kind != owner:
            raise InputError(f"{where}: {key} goes with {owner}, not with {kind}")
    value, name = table[kind], where.rpartition(", ")[2]
    if kind == "formula":
        value = Formula(value, where)
    with _located(where):
        if isinstance(value, list):
            value = real_array(value, "points")
        elif kind in ("image", "points"):
            value = files.find(value)
            name = value.name
        elif kind != "formula":
            name = value if isinstance(value, str) else f"group {value}"
        file = files.find(table["file"]) if "file" in table else None
    box = tuple(table["box"]) if "box" in table else None
    name = table.get("name", name)
    return SampleSpec(kind, value, name, where, box, table.get("bright", False), file)


def _spanned_by_images(
    entries: list[SampleSpec], size: float | None
) -> tuple[MeshSource, list[SampleSpec]]:
    images = placed_together([entry.image() for entry in entries])
    box = image_box(images)
    shape = "rectangle" if len(box) == 4 else "box"
    placed = [entry.with_image(image) for entry, image in zip(entries, images, strict=True)]
    return MeshSource(shape=shape, size=size, parameters={"box": box}), placed
