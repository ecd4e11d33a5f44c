"""A mesh result as one VTU file, which ParaView opens."""

from pathlib import Path

import numpy as np

from pdemedian.domains.simplices import in_space
from pdemedian.results.measures import node_masses
from pdemedian.results.names import PARAVIEW
from pdemedian.results.saved import SavedResult, Writers

_CELL_TYPES = {2: "line", 3: "triangle", 4: "tetra"}


def paraview_file(result: SavedResult) -> Writers:
    return {PARAVIEW: lambda path: write_vtu(result, path)}


def write_vtu(result: SavedResult, path: Path) -> None:
    """Fields are numbered from 1, as the samples are: no name of the user's enters the XML."""
    import meshio

    masses = node_masses(result)
    on_nodes, on_cells = {"density": result.density}, {}
    for i, flow in enumerate(result.flows):
        on_nodes[f"sample_{i + 1}"] = result.sample_masses[i] / masses
        on_nodes[f"potential_{i + 1}"] = result.potentials[i]
        on_cells[f"flow_{i + 1}"] = [in_space(flow)]
        on_cells[f"transport_density_{i + 1}"] = [np.linalg.norm(flow, axis=1)]
    cells = result.cells.copy()
    if cells.shape[1] == 4:  # VTK gives a left-handed tetrahedron a negative volume
        corners = result.points[cells]
        flipped = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
        cells[flipped] = cells[flipped][:, [1, 0, 2, 3]]
    blocks = [(_CELL_TYPES[cells.shape[1]], cells)]
    mesh = meshio.Mesh(in_space(result.points), blocks, on_nodes, on_cells)
    meshio.vtu.write(path, mesh, compression=None, header_type="UInt64")
