"""Meshes one `.geo` program. `geo.py` runs this in a process of its own."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.domains.meshing.geo import CELLS_PER_CUBE, check_cell_count
from pdemedian.domains.meshing.geo_text import runnable
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError
from pdemedian.support.limits import MAX_CELLS

_DELAUNAY, _HXT = 1, 10
_TRIAL_CELLS = 50_000
_LIBRARIES = (
    "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libfontconfig1 libgomp1"
)


def work(
    folder: Path, program: Path | str, size: float | None, parameters: dict[str, float], name: str
) -> tuple[bytes, bool]:
    """The mesh, as a binary MSH file, and whether the geometry is curved."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"{name}: gmsh is needed to mesh this, but cannot be loaded ({error}). "
            f"Run: pip install gmsh; sudo apt install {_LIBRARIES}"
        ) from None
    if isinstance(program, Path):
        file = runnable(program, folder, resized=size is not None)
    else:
        file = folder / "shape.geo"
        file.write_text(program + "\n")
    try:
        _mesh(gmsh, file, size, parameters, name)
        _set_options(gmsh, {"SaveAll": 1, "Binary": 1, "MshFileVersion": 4.1, "SaveParametric": 0})
        gmsh.write(str(folder / "mesh.msh"))
    except InputError:
        raise
    except Exception as error:  # gmsh raises nothing more specific
        cause = " ".join(str(error).replace(str(file), name).split())
        raise InputError(f"{name}: gmsh cannot mesh it: {cause}") from None
    return (folder / "mesh.msh").read_bytes(), _is_curved(gmsh)


def _is_curved(gmsh: Any) -> bool:
    for dimension, tag in gmsh.model.getEntities(1) + gmsh.model.getEntities(2):
        kind = gmsh.model.getType(dimension, tag)
        if kind in ("Line", "Plane") or kind.startswith("Discrete"):
            continue
        # An extruded side has a general type, flat or not. An arc may have no inner node.
        nodes = gmsh.model.mesh.getNodes(dimension, tag, True, False)[1].reshape(-1, 3)
        if dimension == 1 or (
            len(nodes) and np.linalg.matrix_rank(nodes - nodes[0], rtol=1e-9) > 2
        ):
            return True
    return False


def _mesh(
    gmsh: Any, file: Path, size: float | None, parameters: dict[str, float], name: str
) -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    # HXT is several times faster than the default, and one thread makes it repeatable.
    gmsh.option.setNumber("General.NumThreads", 1)
    gmsh.option.setNumber("Mesh.Algorithm3D", _HXT)
    for key, value in parameters.items():
        gmsh.parser.setNumber(key, [value])
    gmsh.merge(str(file))
    for key, value in parameters.items():
        if list(gmsh.parser.getNumber(key)) != [value]:
            raise InputError(
                f"{name}: the file overwrites the parameter {key}; "
                f"declare it there as DefineConstant[ {key} = ... ];"
            )
    dimension = gmsh.model.getDimension()
    if dimension < 1:
        raise ValueError("it defines no curve, surface or volume")
    if size is not None:
        gmsh.model.mesh.clear()
        gmsh.model.mesh.removeConstraints()
        _set_options(gmsh, _uniform(size))
    if not len(gmsh.model.mesh.getElementTypes(dimension)):
        _check_count(gmsh, dimension, name)
        _generate(gmsh, dimension)


def _uniform(size: float) -> dict[str, float]:
    return {
        "MeshSizeMin": size,
        "MeshSizeMax": size,
        "MeshSizeFactor": 1,
        "MeshSizeFromPoints": 0,
        "MeshSizeFromCurvature": 0,
    }


def _set_options(gmsh: Any, options: dict[str, float]) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def _generate(gmsh: Any, dimension: int) -> None:
    try:
        gmsh.model.mesh.generate(dimension)
    except Exception:
        if dimension < 3 or gmsh.option.getNumber("Mesh.Algorithm3D") != _HXT:
            raise
        # HXT takes only triangles as a boundary.
        gmsh.model.mesh.clear()
        gmsh.option.setNumber("Mesh.Algorithm3D", _DELAUNAY)
        gmsh.model.mesh.generate(dimension)


def _check_count(gmsh: Any, dimension: int, name: str) -> None:
    """Judge by the bounding box, and if that may hold too many cells, by coarse trial meshes."""
    own = {key: gmsh.option.getNumber(f"Mesh.{key}") for key in _uniform(0)}
    factor, least = own["MeshSizeFactor"], own["MeshSizeMin"]
    given = [s for s in gmsh.model.mesh.getSizes(gmsh.model.getEntities(0)) if s > 0]
    given = given if given and own["MeshSizeFromPoints"] else [math.inf]
    most = max(least, min(own["MeshSizeMax"], max(given)))
    if not most * factor > 0:
        raise ValueError(f"its mesh size is {most * factor:g}")
    varies = len(gmsh.model.mesh.field.list()) or own["MeshSizeFromCurvature"]
    finest = factor * max(least, 0 if varies else min(most, *given))
    box = gmsh.model.getBoundingBox(-1, -1)
    diagonal = math.dist(box[:3], box[3:])
    if finest * (MAX_CELLS / CELLS_PER_CUBE[dimension - 1] / 10) ** (1 / dimension) > diagonal:
        return
    for floor in diagonal / 30 / 3.0 ** np.arange(12):
        bounds = {"MeshSizeMin": floor, "MeshSizeMax": diagonal / 30, "MeshSizeFactor": 1}
        _set_options(gmsh, bounds)
        foreseen = doubt = 0.0
        for d, measures, asked in _trial(gmsh, dimension):
            # The largest size near a cell, lest one fine point be taken for a fine region.
            sizes = (factor * asked.clip(least, most)).clip(1e-30 * diagonal)
            mean = np.average(sizes.max(axis=1) ** -d, weights=measures) ** (-1 / d)
            check_cell_count(measures.sum(), d, mean, name)
            finer = asked.min(axis=1).clip(floor / 3, diagonal / 30)
            foreseen = CELLS_PER_CUBE[d - 1] * (measures / finer**d).sum()
            doubt += CELLS_PER_CUBE[d - 1] * (measures / sizes.min(axis=1) ** d).sum()
        if doubt <= MAX_CELLS or foreseen > _TRIAL_CELLS:
            break
    _set_options(gmsh, own)


def _trial(gmsh: Any, dimension: int) -> list[tuple[int, Floats, Floats]]:
    """By dimension: each cell's measure, and the sizes asked for at its corners.

    gmsh shows what its size fields give only to a callback, while it meshes.
    """
    from scipy.spatial import KDTree

    mesh, calls = gmsh.model.mesh, []

    def record(_: int, __: int, x: float, y: float, z: float, size: float) -> float:
        calls.append((x, y, z, size))
        return size

    mesh.setSizeCallback(record)
    _generate(gmsh, dimension)
    mesh.removeSizeCallback()
    seen = np.array(calls or [(0, 0, 0, math.inf)])
    tags, points, _ = mesh.getNodes()
    asked = np.zeros(int(tags.max()) + 1)
    asked[tags] = seen[KDTree(seen[:, :3]).query(points.reshape(-1, 3))[1], 3]
    found = []
    for d in range(1, dimension + 1):
        blocks = list(zip(*mesh.getElements(d)[1:], strict=True))
        measures = [np.abs(mesh.getElementQualities(cells, "volume")) for cells, _ in blocks]
        sizes = [asked[nodes.reshape(len(cells), -1)[:, : d + 1]] for cells, nodes in blocks]
        if blocks:
            found.append((d, np.concatenate(measures), np.concatenate(sizes)))
    mesh.clear()
    return found
