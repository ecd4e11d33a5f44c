"""Files that VTK, ParaView and DOLFINx write, made here with their own writers."""

import json

import numpy as np
import pytest
from mesh_files import centres, group_measure, total_measure, with_meshio, written
from running import python, succeeded
from vtkmodules import vtkIOHDF, vtkIOLegacy, vtkIOParallelXML, vtkIOXdmf2, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkStringArray
from vtkmodules.vtkCommonDataModel import (
    vtkImageData,
    vtkMultiBlockDataSet,
    vtkPartitionedDataSet,
)
from vtkmodules.vtkFiltersCore import (
    vtkAppendFilter,
    vtkCellCenters,
    vtkStripper,
    vtkTriangleFilter,
)
from vtkmodules.vtkFiltersGeneral import vtkImageDataToPointSet, vtkShrinkFilter
from vtkmodules.vtkFiltersParallel import vtkExtractUnstructuredGridPiece
from vtkmodules.vtkFiltersSources import vtkPlaneSource

from pdemedian.domains.files import input_files, read_mesh
from pdemedian.samples.fields import group_sample
from pdemedian.support.errors import InputError

pytestmark = pytest.mark.usefixtures("vtk_in_process")


def through(kind, data):
    step = kind()
    step.SetInputData(data)
    step.Update()
    return step.GetOutput()


def with_fields(data, time=0):
    """u = x + time at the nodes, and on the cells the region: 1 on the left, 2 on the right."""
    x = vtk_to_numpy(through(vtkAppendFilter, data).GetPoints().GetData())[:, 0].astype(float)
    middles = vtk_to_numpy(through(vtkCellCenters, data).GetPoints().GetData())[:, 0]
    for place, name, values in (
        (data.GetPointData(), "u", x + time),
        (data.GetCellData(), "région", np.int32(1 + (middles > 0.5))),
    ):
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        place.AddArray(array)
    label = vtkStringArray()
    label.SetName("case")
    label.InsertNextValue("first")
    data.GetFieldData().AddArray(label)
    return data


def plane(left=0, right=1, time=0):
    """Part of the unit square in cells of side 1/4, with normals and texture coordinates."""
    source = vtkPlaneSource(origin=(left, 0, 0), point1=(right, 0, 0), point2=(left, 1, 0))
    source.SetResolution(round(4 * (right - left)), 4)
    source.Update()
    return with_fields(source.GetOutput(), time)


def image():
    return with_fields(vtkImageData(dimensions=(5, 5, 1), spacing=(0.25, 0.25, 1)))


def unstructured(*limits):
    return through(vtkAppendFilter, plane(*limits))


def halves(kind):
    whole = kind()
    for k, limits in enumerate([(0, 0.5), (0.5, 1)]):
        (whole.SetBlock if kind is vtkMultiBlockDataSet else whole.SetPartition)(
            k, unstructured(*limits)
        )
    return whole


def save(writer, data, path):
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    writer.Write()
    return path


def check_square(mesh, u="u"):
    assert (mesh.points.shape, len(mesh.cells)) == ((25, 2), 32)
    assert total_measure(mesh) == pytest.approx(1)
    np.testing.assert_allclose(mesh.node_fields[u], mesh.points[:, 0])
    np.testing.assert_array_equal(group_sample(mesh, "région=2").values, centres(mesh)[:, 0] > 0.5)
    assert not any("cut" in note or "no cell uses" in note for note in mesh.notes)


DATA = {
    ".vtu": unstructured,
    ".vtp": plane,
    ".vti": image,
    ".vts": lambda: through(vtkImageDataToPointSet, image()),
}


@pytest.mark.parametrize("suffix", DATA)
@pytest.mark.parametrize(
    "mode",
    [
        {"data_mode": 0},
        {"data_mode": 1, "compressor_type": 0, "byte_order": 0},
        {"compressor_type": 1, "header_type": 64},
        {"compressor_type": 2, "encode_appended_data": False},
        {"compressor_type": 3, "id_type": 32},
    ],
)
def test_xml_files(suffix, mode, tmp_path):
    writer = vtkIOXML.vtkXMLDataSetWriter()
    for key, value in mode.items():
        getattr(writer, "Set" + key.title().replace("_", ""))(value)
    check_square(read_mesh(save(writer, DATA[suffix](), tmp_path / f"a{suffix}")))


@pytest.mark.parametrize("make", [*DATA.values(), lambda: through(vtkAppendFilter, image())])
@pytest.mark.parametrize(("version", "form"), [(42, 1), (42, 2), (51, 1), (51, 2)])
def test_legacy_files(make, version, form, tmp_path):
    writer = vtkIOLegacy.vtkDataSetWriter(file_version=version, file_type=form)
    check_square(read_mesh(save(writer, make(), tmp_path / "a.vtk")))


@pytest.mark.parametrize(
    ("file", "writer", "make"),
    [
        ("a.vtkhdf", vtkIOHDF.vtkHDFWriter, unstructured),
        ("a.vtkhdf", vtkIOHDF.vtkHDFWriter, plane),
        ("a.vtkhdf", vtkIOHDF.vtkHDFWriter, lambda: halves(vtkPartitionedDataSet)),
        ("a.vtkhdf", vtkIOHDF.vtkHDFWriter, lambda: halves(vtkMultiBlockDataSet)),
        ("a.vtm", vtkIOXML.vtkXMLMultiBlockDataWriter, lambda: halves(vtkMultiBlockDataSet)),
        (
            "a.vtpd",
            vtkIOParallelXML.vtkXMLPartitionedDataSetWriter,
            lambda: halves(vtkPartitionedDataSet),
        ),
        ("a.xmf", vtkIOXdmf2.vtkXdmfWriter, unstructured),
        ("a.xmf", vtkIOXdmf2.vtkXdmfWriter, plane),
        ("a.xmf", vtkIOXdmf2.vtkXdmfWriter, lambda: halves(vtkMultiBlockDataSet)),
    ],
)
def test_other_containers(file, writer, make, tmp_path):
    check_square(read_mesh(save(writer(), make(), tmp_path / file)))


def test_legacy_text_cut_inside_a_field_is_refused(tmp_path):
    path = save(vtkIOLegacy.vtkDataSetWriter(), image(), tmp_path / "a.vtk")
    with pytest.raises(InputError, match="truncated"):
        read_mesh(written(path, path.read_text().rstrip().rsplit(maxsplit=3)[0]))


@pytest.mark.parametrize(
    ("file", "writer"),
    [("a.vti", vtkIOXML.vtkXMLDataSetWriter), ("a.xmf", vtkIOXdmf2.vtkXdmfWriter)],
)
def test_voxels(file, writer, tmp_path):
    data = with_fields(vtkImageData(dimensions=(5, 3, 4), spacing=(0.25, 1, 2)))
    mesh = read_mesh(save(writer(), data, tmp_path / file))
    assert mesh.notes == ("24 hexahedra were split into tetrahedra",)
    assert [group_measure(mesh, k) for k in (1, 2)] == pytest.approx([6, 6])
    np.testing.assert_allclose(mesh.node_fields["u"], mesh.points[:, 0])


def test_structured_xdmf(tmp_path):
    data = image()
    data.GetCellData().Initialize()  # the writer loses the cell data of a flat image
    mesh = read_mesh(save(vtkIOXdmf2.vtkXdmfWriter(), data, tmp_path / "a.xmf"))
    assert total_measure(mesh) == pytest.approx(1)
    np.testing.assert_allclose(mesh.node_fields["u"], mesh.points[:, 0])


def in_pieces(data, path, ghosts=0):
    parallel = path.suffix == ".pvtu"
    writer = (
        vtkIOParallelXML.vtkXMLPUnstructuredGridWriter(end_piece=2)
        if parallel
        else vtkIOXML.vtkXMLUnstructuredGridWriter()
    )
    cutter = vtkExtractUnstructuredGridPiece()
    cutter.SetInputData(data)
    writer.SetInputConnection(cutter.GetOutputPort())
    writer.SetNumberOfPieces(3)
    writer.SetGhostLevel(ghosts)
    writer.SetFileName(str(path))
    writer.Write()
    return path


@pytest.mark.parametrize("ghosts", [0, 1])
@pytest.mark.parametrize("file", ["a.vtu", "a.pvtu"])
def test_pieces_are_joined(file, ghosts, tmp_path):
    mesh = read_mesh(in_pieces(unstructured(), tmp_path / file, ghosts))
    check_square(mesh)
    assert "3 pieces were joined" in mesh.notes[0]


def test_missing_piece_is_refused(tmp_path):
    path = in_pieces(unstructured(), tmp_path / "a.pvtu")
    assert [file.name for file in input_files(path)] == ["a.pvtu", "a_0.vtu", "a_1.vtu", "a_2.vtu"]
    (tmp_path / "a_2.vtu").unlink()
    with pytest.raises(InputError, match=r"a_2\.vtu: no such file"):
        read_mesh(path)


def collection(path, entries):
    lines = (f'<DataSet timestep="{t}" part="{k}" file="{file}"/>' for t, k, file in entries)
    text = f'<VTKFile type="Collection"><Collection>{"".join(lines)}</Collection></VTKFile>'
    return written(path, text)


def test_slit_inside_a_piece_stays_open(tmp_path):
    points = np.array([[0.0, 0, 0], [1, 0, 0], [1, 0, 0], [0, 1, 0], [0, -1, 0]])
    with_meshio(tmp_path / "slit.vtu", points, [("triangle", [[0, 1, 3], [0, 4, 2]])])
    with_meshio(tmp_path / "rest.vtu", -points, [("triangle", [[0, 1, 3], [0, 4, 1]])])
    mesh = read_mesh(collection(tmp_path / "a.pvd", [(0, 0, "slit.vtu"), (0, 1, "rest.vtu")]))
    assert len(mesh.points) == 6
    assert (mesh.points == [1, 0]).all(axis=1).sum() == 2


def test_series_in_parts(tmp_path):
    entries = []
    for time in (10, 9):
        for part, limits in enumerate([(0, 0.5), (0.5, 1)]):
            path = tmp_path / f"{time}-{part}.vtp"
            save(vtkIOXML.vtkXMLPolyDataWriter(), plane(*limits, time - 9), path)
            entries.append((time, part, path.name))
    mesh = read_mesh(collection(tmp_path / "a.pvd", entries))
    check_square(mesh, "u[0]")
    np.testing.assert_allclose(mesh.node_fields["u[1]"], mesh.points[:, 0] + 1)

    files = [{"name": "10-0.vtp", "time": 1}, {"name": "9-0.vtp", "time": 0}]
    mesh = read_mesh(written(tmp_path / "a.vtp.series", json.dumps({"files": files})))
    np.testing.assert_allclose(mesh.node_fields["u[1]"], mesh.points[:, 0] + 1)

    with pytest.raises(InputError, match="the mesh changes at step 1"):
        read_mesh(collection(tmp_path / "b.pvd", [(0, 0, "9-0.vtp"), (1, 0, "9-1.vtp")]))
    with pytest.raises(InputError, match="lists itself"):
        read_mesh(collection(tmp_path / "c.pvd", [(0, 0, "c.pvd")]))


def test_triangle_strips(tmp_path):
    strips = through(vtkStripper, through(vtkTriangleFilter, plane()))
    assert strips.GetNumberOfStrips() < 32
    mesh = read_mesh(save(vtkIOXML.vtkXMLPolyDataWriter(), strips, tmp_path / "a.vtp"))
    assert (len(mesh.cells), total_measure(mesh)) == (32, pytest.approx(1))


def test_cells_with_nodes_of_their_own(tmp_path):
    loose = through(lambda: vtkShrinkFilter(shrink_factor=1), plane())
    check_square(read_mesh(save(vtkIOXML.vtkXMLDataSetWriter(), loose, tmp_path / "a.vtu")))


def test_hidden_cells_are_left_out(tmp_path):
    data = image()
    data.BlankCell(0)
    mesh = read_mesh(save(vtkIOXML.vtkXMLDataSetWriter(), data, tmp_path / "a.vti"))
    assert [group_measure(mesh, k) for k in (1, 2)] == pytest.approx([7 / 16, 8 / 16])
    assert "hidden" in mesh.notes[0]


@pytest.mark.parametrize(("binary", "order"), [(0, 1), (1, 1), (0, 3)])
def test_vtk_from_gmsh(gmsh, binary, order, tmp_path):
    gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1], 7)
    gmsh.model.addPhysicalGroup(1, [1], 8)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(order)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write(str(tmp_path / "a.vtk"))
    mesh = read_mesh(tmp_path / "a.vtk")
    assert group_measure(mesh, 7) == pytest.approx(2)
    assert group_sample(mesh, 8).weights.sum() == pytest.approx(2)


DOLFINX_WRITES = """
from mpi4py import MPI
import numpy as np
from dolfinx import fem, io, mesh
from dolfinx.io import vtkhdf

for kind in ("triangle", "quadrilateral"):
    square = mesh.create_unit_square(MPI.COMM_WORLD, 3, 3, mesh.CellType[kind])
    functions = {"u": ("P", 1), "high": ("P", 3), "jumping": ("DG", 1), "c": ("DG", 0)}
    for name, element in functions.items():
        functions[name] = fem.Function(fem.functionspace(square, element), name=name)
        functions[name].interpolate(lambda x: x[0])
    with io.VTKFile(square.comm, f"{kind}.pvd", "w") as file:
        file.write_mesh(square)
        for function in functions.values():
            file.write_function(function, 0.0)
        file.write_function(functions["u"], 1.0)
    with io.XDMFFile(square.comm, f"{kind}.xdmf", "w") as file:
        file.write_mesh(square)
        for name, time in (("u", 0), ("u", 1), ("c", 0)):
            file.write_function(functions[name], time)
    vtkhdf.write_mesh(f"{kind}.vtkhdf", square)
    x = square.geometry.x[: square.geometry.index_map().size_local, 0]
    for time in (0.0, 1.0):
        vtkhdf.write_point_data(f"{kind}.vtkhdf", square, x.copy(), time)
"""


def test_what_dolfinx_writes_on_two_ranks(tmp_path):
    succeeded(python("-c", DOLFINX_WRITES, ranks=2, cwd=tmp_path))
    for kind in ("triangle", "quadrilateral"):
        for suffix, more in ((".pvd", ["high", "jumping"]), (".xdmf", []), (".vtkhdf", [])):
            mesh = read_mesh(tmp_path / f"{kind}{suffix}")
            assert (len(mesh.points), total_measure(mesh)) == (16, pytest.approx(1))
            for name in ("u[0]", "u[1]", *more):
                np.testing.assert_allclose(mesh.node_fields[name], mesh.points[:, 0], atol=1e-14)
            if suffix != ".vtkhdf":
                np.testing.assert_allclose(mesh.cell_fields["c"], centres(mesh)[:, 0], atol=0.06)
