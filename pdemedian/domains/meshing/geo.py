"""Meshing with gmsh."""

import math
from collections.abc import Mapping
from pathlib import Path

from pdemedian.domains.apart import run_apart
from pdemedian.domains.formats.msh import parse_msh
from pdemedian.domains.meshing.geo_text import variables
from pdemedian.domains.raw_mesh import RawMesh
from pdemedian.support.coordinates import finite_numbers
from pdemedian.support.errors import Caveat, InputError
from pdemedian.support.limits import MAX_CELLS
from pdemedian.support.text import choices, shown

# How many cells gmsh puts in an interval, a square and a cube whose side is the size.
CELLS_PER_CUBE = (1.0, 2.3, 4.0)


def check_cell_count(measure: float, dimension: int, size: float, name: str) -> None:
    """Refuse a `size` that would fill a domain of this measure with too many cells."""
    digits = math.log10(CELLS_PER_CUBE[dimension - 1] * measure) - dimension * math.log10(size)
    if digits > math.log10(MAX_CELLS):
        raise InputError(
            f"{name}: size {size:.3g} implies about 10^{digits:.1f} cells, over the limit of "
            f"{MAX_CELLS:,}. The size is the length of an edge, in the units of the domain"
        )


def mesh_program(
    program: Path | str, size: float | None, parameters: Mapping[str, float], name: str
) -> RawMesh:
    """Mesh a `.geo` file, or the text of one."""
    values = {}
    known = variables(Path(program)) if parameters else []
    for key, value in parameters.items():
        if key not in known:
            raise InputError(f"{name}: unknown parameter {shown(key)}; {choices(key, known)}")
        values[key] = float(finite_numbers([value], 1, f"{name}: the parameter {key}")[0])
    data, is_curved = run_apart(
        "meshing.gmsh_worker", f"{name}: gmsh stopped", program, size, values, name
    )
    raw = parse_msh(data, name)
    if is_curved:
        raw.notes.append(Caveat("the geometry is curved, and the mesh's flat facets stand for it"))
    return raw
