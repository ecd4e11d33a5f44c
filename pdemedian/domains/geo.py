"""Meshing with gmsh, in a process of its own.

gmsh keeps global state, changes signal handlers and may crash or exit. Apart, it cannot disturb
a gmsh session of the user's own, nor leave other ranks waiting.
"""

import json
import math
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from pdemedian.coordinates import finite_numbers
from pdemedian.domains.msh import parse_msh
from pdemedian.domains.raw_mesh import RawMesh
from pdemedian.errors import InputError
from pdemedian.limits import MAX_CELLS
from pdemedian.text import choices, decode, marked_encoding, shown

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
    return _run(program, size, {}, name)


def mesh_geo_file(path: Path, size: float | None, parameters: Mapping[str, float]) -> RawMesh:
    values = {}
    variables = _variables(path, set()) if parameters else []
    for key, value in parameters.items():
        if key not in variables:
            raise InputError(f"{path}: unknown parameter {shown(key)}; {choices(key, variables)}")
        values[key] = float(finite_numbers([value], 1, f"{path}: the parameter {key}")[0])
    data = path.read_bytes()
    needs_recoding = marked_encoding(data) or (b"\r" in data and b"\n" not in data)
    return _run(decode(data, path) if needs_recoding else path, size, values, str(path))


def _variables(path: Path, seen: set[Path]) -> list[str]:
    """The names that a file and those it includes assign or test for."""
    if path.resolve() in seen or not path.is_file():
        return []
    seen.add(path.resolve())
    text = re.sub(r"//.*|/\*(?s:.*?)\*/", "", decode(path.read_bytes(), path))
    names = re.findall(r"(?<![\w.])([A-Za-z_]\w*+)\s*+=(?!=)", text)
    names += re.findall(r"Exists\s*\(\s*(\w+)", text)
    for included in re.findall(r'Include\s*"([^"\0]+)"', text):
        names += _variables(path.parent / included, seen)
    return list(dict.fromkeys(names))


def _run(source: Path | str, size: float | None, values: dict[str, float], name: str) -> RawMesh:
    with tempfile.TemporaryDirectory(prefix="pdemedian-") as temporary:
        folder = Path(temporary)
        file = source.absolute() if isinstance(source, Path) else folder / "program.geo"
        if isinstance(source, str):
            file.write_text(source + "\n", encoding="utf-8")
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
            raise InputError(f"{name}: gmsh cannot mesh it: {cause}")
        return parse_msh((folder / "mesh.msh").read_bytes(), name)
