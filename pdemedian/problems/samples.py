"""The Sample interface, and the kinds of sample that problem files have."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdemedian.domains.files import read_mesh
from pdemedian.domains.mesh_data import MeshData
from pdemedian.problems import toml_tables as toml
from pdemedian.samples.fields import field_from_other, field_sample, group_sample
from pdemedian.samples.files import read_samples
from pdemedian.samples.formulas.formula import Formula
from pdemedian.samples.images.files import read_image, read_images
from pdemedian.samples.kinds import Image, MeshValues, Points
from pdemedian.samples.reading import Reading
from pdemedian.samples.tables.first_row import FIRST_ROWS
from pdemedian.samples.tables.points import points_from_rows, read_points
from pdemedian.samples.types import Filed, Measure
from pdemedian.samples.vertices import VertexValues, read_vertices
from pdemedian.support.coordinates import real_array
from pdemedian.support.errors import InputError


class Sample(NamedTuple):
    """A kind of sample: `read(value, where, mesh, dimension, **options)`, and its keys.

    `value` is that of the key that names the kind, and `options` are its other keys, if given.
    File names have become Paths, and `where` starts a message. `mesh` is the whole `MeshData`,
    or may be None unless `on_mesh`; its points have `dimension` coordinates. `read` returns atoms
    (`Points`), a density (`MeshValues`, or a function from x (3, n) to (n)) or pixels (`Image`),
    of any total mass. It runs on rank 0 alone, so it is not collective; its result is pickled.
    """

    read: Callable[..., Measure]
    value: toml.Kind
    options: dict[str, toml.Kind]
    on_mesh: bool = False
    spans: bool = False  # it needs no domain: `read` then gets None for `dimension` too
    read_stack: Callable[[Path, Reading], Sequence[Filed]] | None = None  # for `stack = true`


def _image(path: Path, *_: object, **options: Any) -> Image:
    return read_image(path, **options)


def _points(
    value: Path | list[Any], where: str, _: object, dimension: int | None, **options: Any
) -> Points:
    if isinstance(value, Path):
        return read_points(value, dimension, **options)
    if options:
        raise InputError(f"{where}: {next(iter(options))} is for a file, not for a list")
    return points_from_rows(real_array(value, f"{where}: points"), dimension, where)


def _formula(text: str, where: str, _: object, dimension: int) -> Formula:
    formula = Formula(text, where)
    formula(np.empty((dimension, 0)))  # refuses a coordinate that the domain lacks
    return formula


def _stack_of_points(path: Path, how: Reading) -> Sequence[Filed]:
    return read_samples(path, None, **vars(how) | {"read_as": "points"})


def _field(
    name: str, _: str, mesh: MeshData, *__: int, file: Path | None = None, **options: Any
) -> MeshValues:
    if file:
        return field_from_other(mesh, read_mesh(file), name, **options)
    return field_sample(mesh, name, **options)


def _vertex_data(path: Path, *_: object, **options: Any) -> VertexValues:
    return read_vertices(path, Reading(**options))[0]


def _group(name: str | int, _: str, mesh: MeshData, *__: int) -> MeshValues | Points:
    return group_sample(mesh, name)


# Parsed with the file, so that a typo is found before a mesh is built.
_FORMULA = toml.TEXT._replace(test=lambda value: toml.TEXT.test(value) and bool(Formula(value)))
_CLIP = {"clip_negative": toml.BOOLEAN}
_FILE = {"variable": toml.NAME_OR_INTEGER, "stack": toml.BOOLEAN, **_CLIP}
_TABLE = {
    "first_row": toml.Kind('"names" or "data"', lambda value: value in FIRST_ROWS, is_word=True)
}
_COLUMNS = toml.Kind(
    "a list of names or numbers",
    lambda v: type(v) is list and all(map(toml.NAME_OR_INTEGER.test, v)),
)
_NO_DATA = toml.Kind("a number or nan", lambda v: toml.is_number(v) or type(v) is float)
_PIXELS = {
    "box": toml.NUMBERS,
    "bright": toml.BOOLEAN,
    "white": toml.NUMBER,
    "no_data": _NO_DATA,
    "pixel_size": toml.Kind(
        "a number or a list of numbers", lambda v: toml.is_number(v) or toml.is_numbers(v)
    ),
}

SAMPLES = {
    "image": Sample(
        _image,
        toml.FILE,
        _PIXELS | {"columns": _COLUMNS} | _TABLE | _FILE,
        spans=True,
        read_stack=read_images,
    ),
    "points": Sample(
        _points,
        toml.FILE_OR_POINTS,
        {"columns": _COLUMNS} | _TABLE | _FILE,
        spans=True,
        read_stack=_stack_of_points,
    ),
    "formula": Sample(_formula, _FORMULA, {}),
    "field": Sample(_field, toml.TEXT, {"file": toml.FILE} | _CLIP, on_mesh=True),
    "group": Sample(_group, toml.NAME_OR_INTEGER, {}, on_mesh=True),
    "vertex_data": Sample(
        _vertex_data, toml.FILE, {"no_data": _NO_DATA} | _FILE, read_stack=read_vertices
    ),
}
