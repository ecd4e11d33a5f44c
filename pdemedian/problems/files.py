"""Problems from TOML files, and from the files named on a command line."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.domains.files import MESH_SUFFIXES
from pdemedian.domains.meshing.shapes import SHAPE_PARAMETERS, SHAPES
from pdemedian.domains.source import MeshSource
from pdemedian.problems import toml_tables as toml
from pdemedian.problems.cases import case
from pdemedian.problems.costs import COST_KEYS, cost_reader
from pdemedian.problems.names import sample_names, stack_label
from pdemedian.problems.samples import SAMPLES
from pdemedian.problems.spanning import problem_from_samples, spanned_by
from pdemedian.problems.spec import FirstFile, ProblemSpec, Source, opened
from pdemedian.problems.toml_tables import NUMBER, NUMBERS, TEXT, WORD, Kind, check_keys, is_number
from pdemedian.samples.files import read_sample, read_samples
from pdemedian.samples.reading import Reading
from pdemedian.samples.types import Measure
from pdemedian.samples.weights import normalised_weights
from pdemedian.support.errors import InputError
from pdemedian.support.text import FilePath, checked_file, shown


def _is_schedule(value: Any) -> bool:
    stages = value if isinstance(value, list) else [value]
    return bool(stages) and all(is_number(stage) or stage == "inf" for stage in stages)


def _is_table_of(value: Any, *types: type) -> bool:
    return isinstance(value, dict) and all(type(item) in types for item in value.values())


_SCHEDULE = Kind("a number, inf, or a list of them", _is_schedule)
_WHOLE = Kind("a whole number", lambda value: type(value) is int)
_TOP = {
    "case": WORD,
    "mesh": Kind("a table that starts with [mesh]", lambda value: type(value) is dict),
    "samples": Kind(
        "tables that each start with [[samples]]",
        lambda value: isinstance(value, list) and all(type(item) is dict for item in value),
    ),
    "cost": Kind("a table that starts with [cost]", lambda value: type(value) is dict),
    "solver": Kind("a table that starts with [solver]", lambda value: type(value) is dict),
}
_MESH = {
    "file": toml.FILE,
    "shape": WORD,
    "size": NUMBER,
    "refine": _WHOLE,
    "box": NUMBERS,
    "center": NUMBERS,
    "radius": NUMBER,
    "radii": NUMBERS,
    "vertices": Kind("a list of points [[x, y], …]", toml.is_rows),
    "parameters": Kind("a table of numbers", lambda value: _is_table_of(value, int, float)),
}
_SAMPLE = {
    **{key: kind.value for key, kind in SAMPLES.items()},
    **{key: rule for kind in SAMPLES.values() for key, rule in kind.options.items()},
    "weight": Kind(
        "a finite number that is not negative",
        lambda value: is_number(value) and 0 <= value < math.inf,
    ),
    "name": Kind(
        "one line of text (in 'single quotes' if it has backslashes)",
        lambda value: TEXT.test(value) and min(value) >= " ",
    ),
}
_SOLVER = {
    "p": _SCHEDULE,
    "eps": _SCHEDULE,
    "tol": NUMBER,
    "method": WORD,
    "linear_solver": WORD,
    "max_iterations": _WHOLE,
    "element": WORD,
    "certify": toml.BOOLEAN,
    "degree": _WHOLE,
    "accuracy": NUMBER,
    "median_accuracy": NUMBER,
    "max_nodes": _WHOLE,
    "length_scale": NUMBER,
    "petsc_options": Kind(
        "a table of text, numbers and true or false",
        lambda value: _is_table_of(value, str, int, float, bool),
    ),
}
_HOMES = {
    **dict.fromkeys(COST_KEYS, "under [cost]"),
    **dict.fromkeys(_SAMPLE, "under [[samples]]"),
    **dict.fromkeys(_MESH, "under [mesh]"),
    **dict.fromkeys(_SOLVER, "under [solver]"),
    "case": "at the top of the file, above every table",
}


def read_problem(path: FilePath) -> ProblemSpec:
    """Read and check a problem file. Paths in it are relative to it. Needs no DOLFINx or MPI.

    Not collective: each rank that calls it reads the file.

    Args:
        path: a TOML file.

    Returns:
        Plain data, which `solve`, `study`, `distances`, `compare` and `grid_median` take in place
        of a mesh and samples.

    Raises:
        InputError: for an unknown key, a wrong value or a missing file, with its place.

    Example:
        >>> problem = pm.read_problem("problem.toml")
        >>> result = pm.solve(problem, p=4)
    """
    path = Path(path)
    file_keys = [key for key, rule in (_MESH | _SAMPLE).items() if rule.names_file]
    document, files = toml.load_toml(path, file_keys), {str(path): path}
    with _located(str(path)):
        check_keys(document, _TOP, _HOMES)
        if "case" in document and "samples" in document:
            raise InputError("a case brings its own samples: remove [[samples]] or case")
        known = case(document["case"]) if "case" in document else None
    tables, solver = document.get("samples", []), document.get("solver", {})
    with _located(f"{path}, [mesh]"):
        mesh_table = _checked(document.get("mesh", {}), _MESH, path, files)
    with _located(f"{path}, [solver]"):
        check_keys(solver, _SOLVER, _HOMES)
    for key in solver.keys() & {"p", "eps", "tol", "length_scale"}:
        solver[key] = np.array(solver[key], dtype=float).tolist()

    cost = None
    if "cost" in document:
        with _located(where := f"{path}, [cost]"):
            if known:
                raise InputError("a cost would change the case, and its answer would not hold")
            cost = cost_reader(_checked(document["cost"], COST_KEYS, path, files), where)
    refine, first_file = mesh_table.pop("refine", 0), None
    has_domain = mesh_table.keys() - ({"size"} if known else {"size", "radius"})
    sources: list[Source]
    if known:
        sources, weights, on_mesh = list(known.samples), np.array(known.weights), None
        names = [f"sample {k}" for k in range(1, len(sources) + 1)]
        if not has_domain:
            mesh_table = {"shape": known.shape, "usual_size": known.size} | mesh_table
    else:
        names, sources, shares, on_mesh, first_file = _samples(tables, path, files)
        with _located(str(path)):
            weights = normalised_weights(shares, len(shares))
    with _located(f"{path}, [mesh]"):
        if has_domain or known:
            place: dict[str, Any] = {"mesh": _mesh_source(mesh_table), "sources": sources}
        elif all(SAMPLES[_kind_of(table)].spans for table in tables):
            samples = opened(sources, None, None)
            place = spanned_by(samples, mesh_table.get("size"), mesh_table.get("radius"))
        else:
            raise InputError("a file or a shape is needed, unless all samples are images or points")
        if refine:
            place["mesh"] = replace(place["mesh"], refine=refine)
    place |= {"case": document.get("case"), "needs_mesh": on_mesh, "first_file": first_file}
    return ProblemSpec(weights=weights, names=names, files=files, solver=solver, cost=cost, **place)


def problem_from_files(
    paths: Sequence[FilePath],
    *,
    weights: ArrayLike | None = None,
    mesh_file: FilePath | None = None,
    size: float | None = None,
    radius: float | None = None,
    **reading: Any,
) -> ProblemSpec:
    """The samples that `read_samples` finds in each file, with the options in `reading`.

    `mesh_file` may also be a shape's name. Without it the samples span their own domain.
    """
    files = {os.fspath(path): checked_file(path) for path in paths}
    for path in map(Path, paths):
        if path.suffix.lower() == ".toml":
            raise InputError(f"{path}: a problem file must be the only input")
        if path.suffix.lower() in MESH_SUFFIXES:
            raise InputError(f"{path}: is a mesh, not a sample: pass it with --mesh")
    first_file = Path(paths[0]), reading
    if mesh_file is None:
        problem = problem_from_samples(paths, weights, size=size, radius=radius, **reading)
        return replace(problem, first_file=first_file)
    mesh, mesh_files = named_mesh(Path(mesh_file), size, radius)
    sources: list[Source] = [partial(_bare_file, path, **reading) for path in paths]
    origins = [(Path(path), "") for path in paths]
    if reading.get("stack"):  # only the files can tell how many samples there are
        found = [(path, one) for path, _ in origins for one in read_samples(path, **reading)]
        sources = [one for _, one in found]
        origins = [(path, stack_label(one, path)) for path, one in found]
    shares, names = normalised_weights(weights, len(sources)), sample_names(origins)
    return ProblemSpec(mesh, shares, names, sources, files | mesh_files, first_file=first_file)


def named_mesh(
    name: Path, size: float | None, radius: float | None
) -> tuple[MeshSource, dict[str, Path]]:
    """A mesh file, or with no suffix a shape, and what it adds to a problem's `files`."""
    if str(name) in SHAPES or not (name.suffix or name.is_file() or name.parent.name):
        if needed := {"box", "radii", "vertices"}.intersection(SHAPES.get(str(name), ())):
            raise InputError(f"the shape {name} needs {needed.pop()}: give it in a problem file")
        return MeshSource(None, str(name), size, {} if radius is None else {"radius": radius}), {}
    if radius is not None:
        raise InputError(f"{name}: a radius is for a round shape, not for a mesh file")
    return MeshSource(file=name, size=size), {str(name): name}


def _bare_file(path: FilePath, _: object, dimension: int, **reading: Any) -> Measure:
    return read_sample(path, dimension, **reading)


def _checked(
    table: dict[str, Any], rules: dict[str, Kind], problem: Path, files: dict[str, Path]
) -> dict[str, Any]:
    """The table, with the files that it names found. They are also added to `files`."""
    check_keys(table, rules, _HOMES)
    named = {key: text for key, text in table.items() if rules[key].names_file and TEXT.test(text)}
    for written in named.values():
        if min(written) < " ":
            raise InputError(
                f"the path {shown(written)} holds a control character: write folders with /"
            )
        if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", written):
            raise InputError(
                f"{written} is a path on a Windows machine: write it relative to the problem file"
            )
        path = problem.parent / os.path.expanduser(written.replace("\\", "/"))  # noqa: PTH111
        files[written] = checked_file(path)
    return table | {key: files[written] for key, written in named.items()}


@contextmanager
def _located(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _mesh_source(table: dict[str, Any]) -> MeshSource:
    if ("file" in table) == ("shape" in table):
        raise InputError("give either file or shape")
    of_shape = {key: table[key] for key in SHAPE_PARAMETERS if key in table}
    if "shape" in table:
        if "parameters" in table:
            raise InputError("parameters are for a .geo file, not for a shape")
        usual = table.get("usual_size")
        return MeshSource(None, table["shape"], table.get("size"), of_shape, usual_size=usual)
    if of_shape:
        raise InputError(f"{next(iter(of_shape))} is for a shape; a .geo file takes parameters")
    return MeshSource(table["file"], size=table.get("size"), parameters=table.get("parameters", {}))


def _samples(
    tables: list[dict[str, Any]], problem: Path, files: dict[str, Path]
) -> tuple[list[str], list[Source], list[float], str | None, FirstFile | None]:
    """The `names`, `sources`, `weights`, `needs_mesh` and `first_file` of a `ProblemSpec`."""
    sources: list[Source] = []
    weights: list[float] = []
    origins, needs_mesh, first_file = [], None, None
    for k, table in enumerate(tables, 1):
        with _located(where := f"{problem}, sample {k}"):
            table = _checked(table, _SAMPLE, problem, files)
            key = _kind_of(table)
        kind, value, name = SAMPLES[key], table[key], f"sample {k}"
        if kind.on_mesh:
            name = value if isinstance(value, str) else f"{key} {value}"
            needs_mesh = needs_mesh or f"{where}: a {key} lives on a mesh"
        origin = table.get("name", value if isinstance(value, Path) else name)
        options = {option: table[option] for option in kind.options if option in table}
        first_file = (value, dict(options)) if k == 1 and isinstance(value, Path) else first_file
        if options.get("stack") and kind.read_stack and isinstance(value, Path):
            sources += (found := kind.read_stack(value, Reading(**options)))
            origins += [(origin, stack_label(one, value)) for one in found]
        else:
            options = {key: given for key, given in options.items() if key != "stack" or given}
            sources.append(partial(kind.read, value, where, **options))
            origins.append((origin, ""))
        weights += [table.get("weight", 1)] * (len(sources) - len(weights))
    return sample_names(origins), sources, weights, needs_mesh, first_file


def _kind_of(table: dict[str, Any]) -> str:
    kinds = [key for key in SAMPLES if key in table]
    if len(kinds) != 1:
        found = " and ".join(kinds) or "none"
        raise InputError(f"needs exactly one of {', '.join(SAMPLES)}, but has {found}")
    for key in table:
        owners = [name for name, kind in SAMPLES.items() if key in kind.options]
        if owners and kinds[0] not in owners:
            raise InputError(f"{key} goes with {' or '.join(owners)}, not with {kinds[0]}")
    return kinds[0]
