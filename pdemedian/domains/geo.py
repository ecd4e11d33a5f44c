"""Meshing with gmsh, in a process of its own.

gmsh keeps global state, changes signal handlers and may crash or exit. Apart, it cannot disturb
a gmsh session of the user's own, nor leave other ranks waiting.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from pdemedian.domains.geo_text import runnable, variables
from pdemedian.domains.msh import parse_msh
from pdemedian.domains.raw_mesh import RawMesh
from pdemedian.support.coordinates import finite_numbers
from pdemedian.support.errors import InputError
from pdemedian.support.limits import MAX_CELLS
from pdemedian.support.text import choices, shown

# How many cells gmsh puts in an interval, a square and a cube whose side is the size.
_CELLS_PER_CUBE = (1.0, 2.3, 4.0)
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_")
_LIBRARIES = (
    "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libfontconfig1 libgomp1"
)


def check_cell_count(measure: float, dimension: int, size: float, name: str) -> None:
    """Refuse a `size` that would fill a domain of this measure with too many cells."""
    digits = math.log10(_CELLS_PER_CUBE[dimension - 1] * measure) - dimension * math.log10(size)
    if digits > math.log10(MAX_CELLS):
        raise InputError(
            f"{name}: size {size:g} implies about 10^{digits:.1f} cells, over the limit of "
            f"{MAX_CELLS:,}. The size is the length of an edge, in the units of the domain"
        )


def mesh_program(program: str, size: float | None, name: str) -> RawMesh:
    """Mesh the text of a `.geo` file."""
    with tempfile.TemporaryDirectory(prefix="pdemedian-") as folder:
        file = Path(folder) / "shape.geo"
        file.write_text(program + "\n")
        return _run(file, Path(folder), size, {}, name)


def mesh_geo_file(path: Path, size: float | None, parameters: Mapping[str, float]) -> RawMesh:
    values = {}
    known = variables(path) if parameters else []
    for key, value in parameters.items():
        if key not in known:
            raise InputError(f"{path}: unknown parameter {shown(key)}; {choices(key, known)}")
        values[key] = float(finite_numbers([value], 1, f"{path}: the parameter {key}")[0])
    with tempfile.TemporaryDirectory(prefix="pdemedian-") as folder:
        file = runnable(path, Path(folder), resized=size is not None)
        return _run(file, Path(folder), size, values, str(path))


def _run(
    file: Path, folder: Path, size: float | None, values: dict[str, float], name: str
) -> RawMesh:
    request = {
        "file": str(file),
        "size": size,
        "parameters": values,
        "most_cells": MAX_CELLS,
        "cells_per_cube": _CELLS_PER_CUBE,
    }
    (folder / "request.json").write_text(json.dumps(request))
    # A gmsh built with MPI must not take itself for a rank of this job.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
    worker = subprocess.run(
        [sys.executable, "-P", Path(__file__).with_name("gmsh_worker.py"), folder],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env=environment | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        check=False,
    )
    if not (folder / "answer.json").exists():
        last_words = worker.stderr.decode(errors="replace").strip()[-300:]
        cause = last_words or "it crashed, ran out of memory, or met an Exit command"
        raise InputError(f"{name}: gmsh stopped with status {worker.returncode}: {cause}")
    answer = json.loads((folder / "answer.json").read_text())
    if "missing" in answer:
        raise InputError(
            f"{name}: gmsh is needed to mesh this, but cannot be loaded ({answer['missing']}). "
            f"Run: pip install gmsh; sudo apt install {_LIBRARIES}"
        )
    if "overwritten" in answer:
        key = answer["overwritten"]
        raise InputError(
            f"{name}: the file overwrites the parameter {key}; "
            f"declare it there as DefineConstant[ {key} = ... ];"
        )
    if "measure" in answer:
        check_cell_count(answer["measure"], answer["dimension"], answer["size"], name)
    if answer:
        cause = answer.get("error", "it implies too many cells").replace(str(file), name)
        raise InputError(f"{name}: gmsh cannot mesh it: {' '.join(cause.split())}")
    return parse_msh((folder / "mesh.msh").read_bytes(), name)
