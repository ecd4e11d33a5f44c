"""Small files that claim, or ask for, more cells than the limit."""

import h5py
import numpy as np
import pytest
from mesh_files import SQUARE, msh22, total_measure, written

from pdemedian.domains.cleaning.checks import checked_mesh
from pdemedian.domains.files import read_mesh
from pdemedian.domains.formats import records
from pdemedian.support.errors import InputError

MANY = 3_000_000_000
SQUARE_GEO = 'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 1, 1};\n'
LEGACY = "# vtk DataFile Version 3.0\nt\nASCII\nDATASET "


def xml(kind, piece):
    return f'<VTKFile type="{kind}"><{kind}>{piece}</{kind}></VTKFile>'


def xdmf(topology):
    points = '<DataItem Dimensions="3 2">0 0 1 0 0 1</DataItem>'
    geometry = f'<Geometry GeometryType="XY">{points}</Geometry>'
    return f"<Xdmf><Domain><Grid>{topology}{geometry}</Grid></Domain></Xdmf>"


def stored_triangles(rows):
    item = f'<DataItem Dimensions="{rows} 3" Format="HDF">big.h5:/t</DataItem>'
    return xdmf(f'<Topology TopologyType="Triangle">{item}</Topology>')


CLAIMS = {
    "a.xdmf": stored_triangles(300_000_000),
    "b.xdmf": xdmf('<Topology TopologyType="3DCoRectMesh" Dimensions="2000 2000 2000"/>'),
    "a.msh": msh22().replace("$Elements\n2", f"$Elements\n{MANY}"),
    "a.vtu": xml("UnstructuredGrid", f'<Piece NumberOfPoints="3" NumberOfCells="{MANY}"/>'),
    "a.vtp": xml("PolyData", 3 * '<Piece NumberOfPoints="3" NumberOfPolys="40000000"/>'),
    "a.vti": xml("ImageData", '<Piece Extent="0 2000 0 2000 0 2000"/>'),
    "a.vtk": f"{LEGACY}POLYDATA\nPOINTS 1 float\n0 0 0\nPOLYGONS {MANY} {4 * MANY}\n",
    "b.vtk": f"{LEGACY}STRUCTURED_POINTS\nDIMENSIONS 2000 2000 2000\n",
    "a.off": f"OFF\n3 {MANY} 0\n",
    "a.ply": f"ply\nformat ascii 1.0\nelement face {MANY}\nend_header\n",
}


@pytest.mark.parametrize("file", [*CLAIMS, "a.vtkhdf"])
def test_claims_are_refused_before_they_are_read(file, tmp_path, vtk_in_process):
    if file in CLAIMS:
        written(tmp_path / file, CLAIMS[file])
    with h5py.File(tmp_path / "a.vtkhdf", "w") as store:
        store.update({"VTKHDF/NumberOfCells": [MANY], "VTKHDF/NumberOfPoints": [3]})
    with pytest.raises(InputError, match="over the limit of 100,000,000"):
        read_mesh(tmp_path / file)


def test_stored_array_larger_than_stated_is_not_read(tmp_path):
    with h5py.File(tmp_path / "big.h5", "w") as store:
        store.create_dataset("t", (100 * MANY, 3), dtype="i8", chunks=(1000, 3))
    with pytest.raises(InputError, match="claims 3 entries, but holds 900,000,000,000"):
        read_mesh(written(tmp_path / "a.xdmf", stored_triangles(1)))


def test_cells_are_counted_as_simplices(monkeypatch):
    monkeypatch.setattr(records, "MAX_CELLS", 1)
    with pytest.raises(InputError, match="2 cells, over the limit"):
        checked_mesh(SQUARE[:, :2], [[0, 1, 2, 3]])


@pytest.mark.parametrize(
    "sizes",
    [
        'Field[1] = MathEval; Field[1].F = "1e-6"; Background Field = 1;',
        "Field[1] = Ball; Field[1].Radius = 0.03; Field[1].VIn = 1e-7; Background Field = 1;",
        "MeshSize{1, 2} = 1e-10; MeshSize{3, 4} = 0.1;",
    ],
)
def test_sizes_that_ask_for_too_much(sizes, tmp_path):
    with pytest.raises(InputError, match="over the limit"):
        read_mesh(written(tmp_path / "a.geo", SQUARE_GEO + sizes))


def test_size_that_is_tiny_at_one_point_is_meshed(tmp_path):
    sizes = 'Field[1] = MathEval; Field[1].F = "1e-6 + 0.3 * (x + y)"; Background Field = 1;'
    mesh = read_mesh(written(tmp_path / "a.geo", SQUARE_GEO + sizes))
    assert total_measure(mesh) == pytest.approx(1)
    assert np.sort(np.linalg.norm(mesh.points, axis=1))[1] < 1e-5
