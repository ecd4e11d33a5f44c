"""`pdemedian mesh`: build or check a mesh, describe it, and write it."""

import argparse
import os
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.cli import status
from pdemedian.domains.formats.writing import check_output_name, write_mesh
from pdemedian.domains.mesh_data import GROUP_KINDS, MeshData
from pdemedian.domains.meshing.shapes import SHAPE_PARAMETERS, SHAPES
from pdemedian.domains.simplices import longest_edges, measures, position
from pdemedian.domains.source import MeshSource
from pdemedian.results.folders.folder import atomic_file, prepare_folder
from pdemedian.results.folders.ownership import require_no_input
from pdemedian.support.errors import InputError
from pdemedian.support.text import shown

_CELL_NAMES = ("intervals", "triangles", "tetrahedra")
_MEASURE_NAMES = ("length", "area", "volume")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SHAPE|FILE", help=f"a file, or: {', '.join(SHAPES)}")
    parser.add_argument("--size", type=float, metavar="H", help="the length of an edge")
    for flag, metavar, purpose in (
        ("--box", "X", "rectangle, box: the lower corner, then the upper"),
        ("--center", "X", "disk, ellipse, ball, sphere; default: the origin"),
        ("--radii", "R", "ellipse: along x and along y"),
        ("--vertices", "X Y", "polygon: its corners in order"),
    ):
        parser.add_argument(flag, type=float, nargs="+", metavar=metavar, help=purpose)
    parser.add_argument("--radius", type=float, metavar="R", help="disk, ball, sphere; default: 1")
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="a .geo file's parameter"
    )
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help=".msh, .vtu or .xdmf")
    parser.add_argument("--overwrite", action="store_true", help="replace that file")


def run(arguments: argparse.Namespace) -> int:
    source, output = _source(arguments), arguments.output
    if output is not None:
        check_output_name(output)
        prepare_folder(output.parent)
        _require_room(arguments)
    mesh = source.build()
    print(*_facts(mesh), *(f"note: {note}" for note in mesh.notes), sep="\n")
    if output is not None:
        try:
            with atomic_file(output) as partial:
                notes = write_mesh(mesh, partial)
                _require_room(arguments)  # the source may have named further inputs
        except OSError as error:
            raise InputError(f"{output}: cannot be written: {error.strerror}") from None
        print(*(f"note: {note}" for note in notes), f"wrote {output}", sep="\n")
    return status.CONVERGED


def _require_room(arguments: argparse.Namespace) -> None:
    require_no_input(output := arguments.output)
    if os.path.lexists(output) and not arguments.overwrite:
        raise InputError(f"{output} exists already: choose another name, or pass --overwrite")


def _source(arguments: argparse.Namespace) -> MeshSource:
    given = {key: getattr(arguments, key) for key in SHAPE_PARAMETERS}
    of_shape: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    if Path(arguments.source).suffix:
        if of_shape:
            raise InputError(f"--{next(iter(of_shape))} is for a shape; a .geo file takes --set")
        parameters = dict(map(_setting, arguments.set))
        return MeshSource(file=Path(arguments.source), size=arguments.size, parameters=parameters)
    if arguments.set:
        raise InputError("--set is for a .geo file, not for a shape")
    if "vertices" in of_shape:
        if len(of_shape["vertices"]) % 2:
            raise InputError("--vertices takes pairs of numbers: X Y X Y …")
        of_shape["vertices"] = np.reshape(of_shape["vertices"], (-1, 2))
    return MeshSource(shape=arguments.source, size=arguments.size, parameters=of_shape)


def _setting(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise InputError(f"--set takes NAME=NUMBER, not {shown(text)}") from None


def _facts(mesh: MeshData) -> list[str]:
    dimension, axes = mesh.cells.shape[1] - 1, mesh.points.shape[1]
    corners = mesh.points[mesh.cells]
    sizes = longest_edges(corners)
    facts = [
        ("nodes", f"{len(mesh.points):,}"),
        ("cells", f"{len(mesh.cells):,} {_CELL_NAMES[dimension - 1]}"),
        ("dimension", str(dimension) if dimension == axes else "2, a surface in 3D"),
        ("box", f"{position(mesh.points.min(axis=0))} to {position(mesh.points.max(axis=0))}"),
        (_MEASURE_NAMES[dimension - 1], f"{measures(corners).sum():.9g}"),
        ("cell size", f"{sizes.min():.3g} to {sizes.max():.3g}, median {np.median(sizes):.3g}"),
    ]
    for kind, fields in (("node field", mesh.node_fields), ("cell field", mesh.cell_fields)):
        for name, values in fields.items():
            components = f", {values.shape[1]} components" if values.ndim > 1 else ""
            facts.append((kind, shown(name) + components))
    for group in mesh.groups:
        members = group.cells if group.cells is not None else group.corners
        name = f" {shown(group.name)}" if group.name else ""
        count = 0 if members is None else len(members)
        number = "" if group.number is None else f" {group.number}"
        label = f"{GROUP_KINDS[group.dimension]}{number}{name}"
        facts.append(("group", f"{label}: {count:,} element(s)"))
    return [f"{key:<11}{value}" for key, value in facts]
