"""Meshes one `.geo` file. `geo.py` runs this as a process of its own; it imports only gmsh.

The argument is a folder with `request.json`. The answer is `mesh.msh`, or `answer.json` alone.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

_DELAUNAY, _HXT = 1, 10


class _Refusal(Exception):
    def __init__(self, **answer: Any) -> None:
        self.answer = answer


def _main(folder: Path) -> None:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        answer = {"missing": str(error)}
    else:
        try:
            _mesh(gmsh, json.loads((folder / "request.json").read_text()), folder / "mesh.msh")
            answer = {}
        except _Refusal as refusal:
            answer = refusal.answer
        except Exception as error:  # gmsh raises nothing more specific
            answer = {"error": str(error)}
    (folder / "answer.json").write_text(json.dumps(answer))


def _mesh(gmsh: Any, request: dict[str, Any], output: Path) -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    # HXT is several times faster than the default, and one thread makes it repeatable.
    gmsh.option.setNumber("General.NumThreads", 1)
    gmsh.option.setNumber("Mesh.Algorithm3D", _HXT)
    for name, value in request["parameters"].items():
        gmsh.parser.setNumber(name, [value])
    gmsh.merge(request["file"])
    for name, value in request["parameters"].items():
        if list(gmsh.parser.getNumber(name)) != [value]:
            raise _Refusal(overwritten=name)
    dimension = gmsh.model.getDimension()
    if dimension < 1:
        raise _Refusal(error="it defines no curve, surface or volume")

    size = request["size"]
    if size is not None:
        gmsh.model.mesh.clear()
        gmsh.model.mesh.removeConstraints()
    if size is not None or not len(gmsh.model.mesh.getElementTypes(dimension)):
        _check_count(gmsh, dimension, size or _own_size(gmsh), request)
        if size is not None:
            _set_options(gmsh, _uniform(size))
        _generate(gmsh, dimension)
    saving = {"SaveAll": 1, "Binary": 1, "MshFileVersion": 4.1, "SaveParametric": 0}
    _set_options(gmsh, saving)
    gmsh.write(str(output))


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


def _own_size(gmsh: Any) -> float:
    """The largest size that the file allows."""
    size = gmsh.option.getNumber("Mesh.MeshSizeMax")
    at_points = [s for s in gmsh.model.mesh.getSizes(gmsh.model.getEntities(0)) if s > 0]
    if at_points and gmsh.option.getNumber("Mesh.MeshSizeFromPoints"):
        size = min(size, max(at_points))
    size = max(size, gmsh.option.getNumber("Mesh.MeshSizeMin"))
    return size * gmsh.option.getNumber("Mesh.MeshSizeFactor")


def _check_count(gmsh: Any, dimension: int, size: float, request: dict[str, Any]) -> None:
    """Judge by the bounding box, and if that looks too large, by a coarse mesh."""
    if not size > 0:
        raise _Refusal(error=f"its mesh size is {size:g}")
    box = gmsh.model.getBoundingBox(-1, -1)
    diagonal = math.dist(box[:3], box[3:])
    per_cube = request["cells_per_cube"][dimension - 1]
    if diagonal / size < (request["most_cells"] / per_cube / 10) ** (1 / dimension):
        return
    coarse = _uniform(diagonal / 30)
    own = {name: gmsh.option.getNumber(f"Mesh.{name}") for name in coarse}
    _set_options(gmsh, coarse)
    _generate(gmsh, dimension)
    blocks = gmsh.model.mesh.getElements(dimension)[1]
    measure = sum(abs(gmsh.model.mesh.getElementQualities(tags, "volume")).sum() for tags in blocks)
    if measure * per_cube > request["most_cells"] * size**dimension:
        raise _Refusal(measure=float(measure), dimension=dimension, size=size)
    gmsh.model.mesh.clear()
    _set_options(gmsh, own)


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
