"""Mesh files of every supported format."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from pdemedian.domains.cleaning.checks import cleaned
from pdemedian.domains.formats.cortex import is_cortex, read_cortex
from pdemedian.domains.formats.msh import parse_msh
from pdemedian.domains.formats.surfaces import SURFACE_SUFFIXES, read_surface
from pdemedian.domains.formats.vtk_files import VTK_SUFFIXES, listed_files, read_with_vtk
from pdemedian.domains.formats.xdmf import data_files, read_xdmf
from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.meshing.geo import mesh_program
from pdemedian.domains.meshing.geo_text import named_files
from pdemedian.domains.simplices import longest_edges
from pdemedian.support.coordinates import positive_number
from pdemedian.support.errors import InputError
from pdemedian.support.inputs import note_input
from pdemedian.support.text import FilePath, checked_file

XDMF_SUFFIXES = (".xdmf", ".xmf")
MESH_SUFFIXES = (".msh", ".geo", *XDMF_SUFFIXES, *VTK_SUFFIXES, *SURFACE_SUFFIXES)


def read_mesh(
    path: FilePath, *, size: float | None = None, parameters: Mapping[str, float] | None = None
) -> MeshData:
    """Read, clean and check a mesh. The result's `notes` say what was changed.

    A `.geo` file is a program, which gmsh runs. For it alone, `size` replaces the file's mesh
    sizes by a uniform one, and `parameters` set its `DefineConstant` variables.
    """
    path = checked_file(path)
    check_settings(path, size, parameters)
    for file in filter(Path.is_file, input_files(path)):
        note_input(file)  # gmsh and VTK open theirs in another process
    suffix = path.suffix.lower()
    if suffix == ".geo":
        return _mesh_geometry(path, None if size is None else float(size), parameters or {})
    if suffix == ".msh":
        raw = parse_msh(path.read_bytes(), str(path))
    elif suffix not in MESH_SUFFIXES:
        raw = read_cortex(path)
    elif suffix in SURFACE_SUFFIXES:
        raw = read_surface(path)
    else:
        raw = read_xdmf(path) if suffix in XDMF_SUFFIXES else read_with_vtk(path)
    return cleaned(raw, str(path))


def is_mesh(path: Path) -> bool:
    return path.suffix.lower() in MESH_SUFFIXES or is_cortex(path)


def input_files(path: Path) -> list[Path]:
    """`path`, and the other files that reading it opens: includes, pieces, steps or HDF5 data."""
    suffix = path.suffix.lower()
    if suffix in XDMF_SUFFIXES:
        return [path, *(path.parent / file for file in data_files(path))]
    if suffix in VTK_SUFFIXES:
        return listed_files(path)
    return named_files(path) if suffix in MESH_SUFFIXES else [path]


def check_settings(path: Path, size: float | None, parameters: Mapping[str, float] | None) -> None:
    suffix = path.suffix.lower()
    if not is_mesh(path):
        raise InputError(
            f"{path}: unknown mesh format: the name must end in {', '.join(MESH_SUFFIXES)} or "
            ".gii, or the file be a FreeSurfer surface. "
            "'meshio convert' turns many other formats into .vtu"
        )
    if suffix != ".geo" and (size is not None or parameters):
        raise InputError(
            f"{path}: is a finished mesh, so {'parameters' if size is None else 'a size'} cannot "
            "change it: use a .geo file or a built-in shape"
        )
    if size is not None:
        positive_number(size, f"{path}: size")


def _mesh_geometry(path: Path, size: float | None, parameters: Mapping[str, float]) -> MeshData:
    mesh = cleaned(mesh_program(path, size, parameters, str(path)), str(path))
    if size is None:
        return mesh
    typical = float(np.median(longest_edges(mesh.points[mesh.cells])))
    if typical > 3 * size:
        raise InputError(
            f"{path}: size {size:g} has no effect: the file fixes its own mesh, "
            f"with edges of about {typical:.3g}"
        )
    if typical < size / 3:
        note = f"the geometry needs edges of about {typical:.3g}, finer than size {size:g}"
        return replace(mesh, notes=(*mesh.notes, note))
    return mesh
