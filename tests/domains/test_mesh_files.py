import pickle

import h5py
import meshio
import numpy as np
import pytest
from mesh_files import (
    FACES,
    HALVES,
    SQUARE,
    TETRAHEDRON,
    grid,
    group_measure,
    msh22,
    msh_field,
    total_measure,
    with_meshio,
    written,
)

import pdemedian as pm
from pdemedian.domains.cleaning.checks import checked_mesh
from pdemedian.domains.files import read_mesh
from pdemedian.samples.fields import field_from_other, field_sample, group_sample
from pdemedian.support.errors import InputError

pytestmark = [
    pytest.mark.filterwarnings("error::pdemedian.support.errors.InputWarning"),
    pytest.mark.usefixtures("vtk_in_process"),
]


def two_squares(gmsh):
    """The left one has triangles, and the right one quadrilaterals."""
    occ = gmsh.model.occ
    occ.fragment([(2, occ.addRectangle(0, 0, 3, 1, 1))], [(2, occ.addRectangle(1, 0, 3, 1, 1))])
    occ.synchronize()
    gmsh.model.mesh.setRecombine(2, 2)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.3)
    gmsh.model.mesh.generate(2)


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_what_gmsh_writes(gmsh, version, binary, tmp_path):
    two_squares(gmsh)
    gmsh.model.addPhysicalGroup(2, [1], 5, "left side")
    gmsh.model.addPhysicalGroup(2, [1, 2], 6, "all")
    gmsh.model.addPhysicalGroup(1, [1], 7, "edge")
    gmsh.model.mesh.setOrder(2)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    view = gmsh.view.add("x")
    gmsh.view.addHomogeneousModelData(view, 0, "", "NodeData", tags, coordinates[::3].copy())
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.view.write(view, str(tmp_path / "a.msh"))

    mesh = pickle.loads(pickle.dumps(read_mesh(tmp_path / "a.msh")))
    assert mesh.points.shape[1] == 2
    assert total_measure(mesh) == pytest.approx(2)
    assert [group_measure(mesh, name) for name in ("left side", 5, "6")] == pytest.approx([1, 1, 2])
    assert group_sample(mesh, "edge").weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(field_sample(mesh, "x").values, mesh.points[:, 0])
    notes = " ".join(mesh.notes)
    assert "only their corners" in notes and "quadrilateral" in notes and "constant z" in notes
    assert "no cell uses" not in notes


@pytest.mark.parametrize("option", ["Mesh.SaveAll", "Mesh.SaveParametric", "partitions", "none"])
def test_groups_on_only_some_surfaces(gmsh, option, tmp_path):
    two_squares(gmsh)
    gmsh.model.addPhysicalGroup(2, [2], 1)
    if option == "partitions":
        gmsh.model.mesh.partition(3)
    elif option != "none":
        gmsh.option.setNumber(option, 1)
    gmsh.write(str(tmp_path / "a.msh"))
    mesh = read_mesh(tmp_path / "a.msh")
    assert group_measure(mesh, 1) == pytest.approx(1)
    assert total_measure(mesh) == pytest.approx(2 if option == "Mesh.SaveAll" else 1)
    if option == "none":
        assert "1 surface(s) of the geometry have no cells" in mesh.notes[0]


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 1)])
@pytest.mark.parametrize("parametric", [0, 1])
def test_parametric_nodes_and_version_4_0(gmsh, version, binary, parametric, tmp_path):
    gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [1], 4, "solid")
    gmsh.model.addPhysicalGroup(2, [1], 5, "wall")
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.5)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(tmp_path / "plain.msh"))
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.option.setNumber("Mesh.SaveParametric", parametric)
    gmsh.write(str(tmp_path / "a.msh"))
    mesh, plain = read_mesh(tmp_path / "a.msh"), read_mesh(tmp_path / "plain.msh")
    np.testing.assert_allclose(mesh.points[mesh.cells], plain.points[plain.cells], atol=1e-15)
    assert group_measure(mesh, "solid") == pytest.approx(6)
    assert group_sample(mesh, "wall").weights.sum() == pytest.approx(6)


@pytest.mark.parametrize("binary", [False, True])
def test_version_4_0_from_meshio(binary, tmp_path):
    content = meshio.Mesh(SQUARE, [("triangle", np.int32(HALVES))])
    meshio.gmsh.write(tmp_path / "a.msh", content, fmt_version="4.0", binary=binary)
    np.testing.assert_array_equal(read_mesh(tmp_path / "a.msh").cells, HALVES)


@pytest.mark.parametrize("form", ["XML", "HDF"])
def test_time_series_from_meshio(form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # where meshio puts the HDF5 file
    with meshio.xdmf.TimeSeriesWriter("a.xdmf", data_format=form) as writer:
        writer.write_points_cells(SQUARE[:, :2], [("triangle", HALVES)])
        for step in range(2):
            tags = {"fixed": [np.array([1, 2])], "moving": [np.roll([3, 4], step)]}
            writer.write_data(step, point_data={"u": SQUARE[:, step]}, cell_data=tags)
    mesh = read_mesh("a.xdmf")
    assert [field_sample(mesh, f"u[{k}]").values.tolist() for k in (0, 1)] == mesh.points.T.tolist()
    assert group_sample(mesh, 2).values.tolist() == [0, 1]
    assert group_sample(mesh, "moving[1]=4").values.tolist() == [1, 0]
    with pytest.raises(InputError, match="ambiguous"):
        group_sample(mesh, 4)


@pytest.mark.parametrize("file", ["a.vtu", "a.vtk", "a.xdmf", "a.ply", "a.obj", "a.msh"])
def test_alternating_kinds_keep_the_order_of_the_file(file, tmp_path):
    points, cells = grid(3)
    listed = [("triangle", cells[:2]), ("quad", [[1, 2, 6, 5]]), ("triangle", cells[4:])]
    options = {"file_format": "gmsh22"} if file == "a.msh" else {}
    mesh = read_mesh(
        with_meshio(tmp_path / file, np.pad(points, [(0, 0), (0, 1)]), listed, options)
    )
    np.testing.assert_array_equal(mesh.cells, cells)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(("file", "form"), [("a.vtk", "vtk"), ("a.msh", "gmsh22")])
def test_small_integers_from_meshio(file, form, binary, tmp_path):
    fields = {kind: np.arange(4, dtype=kind) for kind in ("i1", "u1", "i2", "u2", "i4", "u4")}
    fields = fields if form == "vtk" else {"f": np.arange(4.0)}
    options = {"file_format": form, "binary": binary}
    mesh = read_mesh(with_meshio(tmp_path / file, options=options, point_data=dict(fields)))
    assert [mesh.node_fields[kind].tolist() for kind in fields] == [[0, 1, 2, 3]] * len(fields)


def test_gmsh_session_of_the_user_is_left_alone(gmsh, tmp_path):
    two_squares(gmsh)
    before = gmsh.model.list(), len(gmsh.model.mesh.getNodes()[0])
    path = written(tmp_path / "a.geo", "Point(1) = {0,0,0}; Point(2) = {2,0,0}; Line(1) = {1,2};")
    mesh = read_mesh(path, size=0.5)
    assert (mesh.points.shape, total_measure(mesh)) == ((5, 1), pytest.approx(2))
    assert (gmsh.model.list(), len(gmsh.model.mesh.getNodes()[0])) == before
    assert gmsh.option.getNumber("Mesh.MeshSizeMax") == 0.3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_gaps_unused_nodes_and_fields_in_another_order(encoding, tmp_path):
    nodes = {10**12: (1, 1, 0), 7: (0, 0, 0), 3: (9, 9, 9), 20: (0, 2, 0), 5: (1, 0, 0)}
    elements = [(2, 1, [7, 5, 10**12]), (1, 3, [7, 20]), (2, 2, [7, 20, 10**12])]
    fields = msh_field("NodeData", "y", {5: 0, 7: 0, 20: 2, 10**12: 1})
    fields += msh_field("ElementData", "area", {3: 1, 1: 0.5})
    text = msh22(nodes, elements, fields).replace("\n", "\r\n")
    mesh = read_mesh(written(tmp_path / "a.msh", text.encode(encoding)))
    assert mesh.notes == ("1 node(s) that no cell uses were left out",)
    assert field_sample(mesh, "y").values.tolist() == mesh.points[:, 1].tolist()
    assert field_sample(mesh, "area").values.tolist() == [0.5, 1]
    assert [group_measure(mesh, number) for number in (1, 2)] == [0.5, 1]


def test_time_steps_must_be_chosen(tmp_path):
    steps = "".join(msh_field("ElementData", "u", {1: k, 2: 1}, k) for k in range(2))
    mesh = read_mesh(written(tmp_path / "a.msh", msh22(more=steps)))
    assert field_sample(mesh, "u[1]").values.tolist() == [1, 1]
    with pytest.raises(InputError, match=r"'u\[0\]', 'u\[1\]'"):
        field_sample(mesh, "u")


def test_lower_groups_are_uniform_measures(tmp_path):
    nodes = dict(enumerate([*(SQUARE * [3, 1, 1]), (0.5, 0.5, 0)], 1))
    elements = [(3, 1, [1, 2, 3, 4]), (1, 1, [1, 2]), (1, 1, [2, 3]), (15, 2, [5])]
    mesh = read_mesh(written(tmp_path / "a.msh", msh22(nodes, elements)))
    curve = group_sample(mesh, "curve 1")
    assert curve.coordinates.tolist() == [[0, 0], [3, 0], [3, 1]]
    assert curve.weights.tolist() == [1.5, 2, 0.5]
    assert group_sample(mesh, 2).coordinates.tolist() == [[0.5, 0.5]]


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("a.vtu", {"binary": True}),
        ("a.vtu", {"binary": False}),
        ("a.vtk", {}),
        ("a.xdmf", {"data_format": "Binary"}),
        ("a.xdmf", {"data_format": "XML"}),
        ("a.xdmf", {"data_format": "HDF"}),
    ],
)
def test_mixed_cells_in_map_coordinates(file, options, tmp_path):
    points = np.array([[9, 9, 0], *SQUARE, [2, 0.5, 0]]) + np.array([500_000.1, 5_400_000.1, 250])
    cells = [("line", [[1, 2]]), ("quad", [[1, 2, 3, 4]]), ("triangle", [[2, 3, 5]])]
    fields = {"density": [[0.0], [2.0], [3.0]], "region": [[4], [1], [2]]}
    path = tmp_path / file
    with_meshio(path, points, cells, options, point_data={"k": np.arange(6.0)}, cell_data=fields)
    mesh = read_mesh(path)
    np.testing.assert_allclose(mesh.points, points[1:, :2], rtol=1e-15)
    assert field_sample(mesh, "k").values.tolist() == [1, 2, 3, 4, 5]
    assert field_sample(mesh, "density").values.tolist() == [2, 2, 3]
    assert [group_measure(mesh, name) for name in (1, "region=2")] == pytest.approx([1, 0.5])
    assert group_sample(mesh, 4).weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("kind", ["tetra10", "VTK_LAGRANGE_TETRAHEDRON"])
def test_second_order_tetrahedron(kind, tmp_path):
    middles = TETRAHEDRON[[[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]].mean(axis=1)
    path = with_meshio(tmp_path / "a.vtu", [*TETRAHEDRON, *middles], [(kind, [range(10)])])
    mesh = read_mesh(path)
    np.testing.assert_array_equal(mesh.points, TETRAHEDRON)
    assert "only their corners" in mesh.notes[0]


def test_xdmf_as_dolfinx_lays_it_out(tmp_path):
    arrays = {"x": SQUARE[:, :2], "cells": HALVES, "edges": [[1, 2]], "tag": [[8]]}
    arrays |= {"swapped": HALVES[::-1], "tags": [[1], [2]], "u": SQUARE[:, :1], "c": [[5.0], [6.0]]}
    with h5py.File(tmp_path / "a.h5", "w") as store:
        store.update(arrays)

    def item(key):
        shape = " ".join(map(str, np.shape(arrays[key])))
        return f'<DataItem Dimensions="{shape}" Format="HDF">a.h5:/{key}</DataItem>'

    def topology(kind, key):
        return f'<Topology TopologyType="{kind}">{item(key)}</Topology>'

    def attribute(key, centre):
        return f'<Attribute Name="{key}" Center="{centre}">{item(key)}</Attribute>'

    text = f"""<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
      <Grid Name="plate">{topology("Triangle", "cells")}
        <Geometry GeometryType="XY">{item("x")}</Geometry></Grid>
      <Grid><xi:include/>{topology("PolyLine", "edges")}{attribute("tag", "Cell")}</Grid>
      <Grid><xi:include/>{topology("Triangle", "swapped")}{attribute("tags", "Cell")}</Grid>
      <Grid GridType="Collection" CollectionType="Temporal">
        <Grid><xi:include/>{attribute("u", "Node")}{attribute("c", "Cell")}</Grid></Grid>
    </Domain></Xdmf>"""
    mesh = read_mesh(written(tmp_path / "a.xdmf", text))
    np.testing.assert_array_equal(mesh.cells, HALVES)
    assert field_sample(mesh, "u").values.tolist() == [0, 1, 1, 0]
    assert field_sample(mesh, "c").values.tolist() == [5, 6]
    assert group_sample(mesh, 1).values.tolist() == [0, 1]
    assert group_sample(mesh, 8).coordinates.tolist() == [[1, 0], [1, 1]]


@pytest.mark.parametrize(
    ("file", "options"),
    [(f"a.{form}", {"binary": binary}) for form in ("stl", "ply") for binary in (True, False)]
    + [("a.obj", {}), ("a.off", {})],
)
def test_surface_formats(file, options, tmp_path):
    mesh = read_mesh(with_meshio(tmp_path / file, TETRAHEDRON, [("triangle", FACES)], options))
    assert (mesh.points.shape, mesh.cells.shape) == ((4, 3), (4, 3))
    assert total_measure(mesh) == pytest.approx(1.5 + 3**0.5 / 2)


@pytest.mark.parametrize("suffix", [".stl", ".ply", ".obj", ".off"])
def test_surface_text_saved_on_windows(suffix, tmp_path):
    options = {"binary": False} if suffix in (".stl", ".ply") else {}
    path = with_meshio(tmp_path / f"a{suffix}", options=options)
    text = path.read_text().replace("meshio", "Müller").replace("\n", " \r\n") + "\r\n"
    for encoding in ("cp1252", "utf-16"):
        mesh = read_mesh(written(path, text.encode(encoding)))
        np.testing.assert_array_equal(mesh.points[mesh.cells], SQUARE[HALVES, :2])


@pytest.mark.parametrize(("suffix", "compressor"), [(".vtu", 0), (".vtu", 1), (".vtk", None)])
def test_what_vtk_itself_writes(suffix, compressor, tmp_path):
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader, vtkXMLUnstructuredGridWriter

    reader = vtkXMLUnstructuredGridReader()
    cells = [("VTK_LAGRANGE_TRIANGLE", HALVES)]
    reader.SetFileName(str(with_meshio(tmp_path / "source.vtu", cells=cells)))
    reader.Update()
    for name, kind in (("small", np.uint8), ("region", np.int32)):
        array = numpy_to_vtk(np.array([3, 200], dtype=kind), deep=True)
        array.SetName(name)
        reader.GetOutput().GetCellData().AddArray(array)
    if suffix == ".vtu":
        writer = vtkXMLUnstructuredGridWriter()
        writer.EncodeAppendedDataOff()
        writer.SetCompressorType(compressor)
    else:
        writer = vtkUnstructuredGridWriter()
        writer.SetFileTypeToBinary()
    writer.SetInputData(reader.GetOutput())
    writer.SetFileName(str(tmp_path / f"a{suffix}"))
    writer.Write()
    mesh = read_mesh(tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(mesh.points[mesh.cells], SQUARE[HALVES, :2])
    assert mesh.cell_fields["small"].tolist() == mesh.cell_fields["region"].tolist() == [3, 200]


def test_obj_with_normals_colours_and_a_seam(tmp_path):
    corners = "".join(f"v {x} {y} {z} 1 0 0\n" for x, y, z in SQUARE[HALVES.ravel()])
    text = corners + "vn 0 0 1\nvt 0 0\nf 1/1/1 2/1/1 3/1/1\nf 4/1/1 5/1/1 6/1/1\n"
    mesh = read_mesh(written(tmp_path / "a.obj", text))
    np.testing.assert_array_equal(mesh.points, SQUARE[:, :2])


@pytest.mark.parametrize("first", range(4))
def test_dart_is_cut_along_its_inner_diagonal(first):
    mesh = checked_mesh([[0, 0], [2, 1], [0, 2], [1, 1]], [np.roll(range(4), first)])
    assert total_measure(mesh) == pytest.approx(1)


def test_quadrilateral_with_a_repeated_node_is_a_triangle():
    assert checked_mesh(SQUARE[:3, :2], [[0, 1, 2, 2]]).cells.tolist() == [[0, 1, 2]]


def test_either_orientation_and_repeated_cells():
    points, cells = grid(3)
    cells[::3] = cells[::3, ::-1]
    mesh = checked_mesh(points, [*cells, cells[4, ::-1]])
    np.testing.assert_array_equal(mesh.cells, cells)
    assert mesh.notes == ()


def test_hanging_node_is_reported_as_a_cut():
    points = [*SQUARE[:, :2], (0.5, 0.5)]
    assert "the mesh is cut" in checked_mesh(points, [[0, 1, 2], [0, 4, 3], [4, 2, 3]]).notes[0]


@pytest.mark.parametrize("cells", [[[0, 1, 4]], [[0, 1, -1]], [[0, 1, 2.5]], [0, 1, 2], [[0]]])
def test_bad_cells_are_refused(cells):
    with pytest.raises(InputError, match=r"^plate: "):
        checked_mesh(SQUARE, cells, "plate")


def test_field_of_a_renumbered_copy(tmp_path):
    points, cells = grid(3)
    mesh, order = checked_mesh(points, cells), np.random.default_rng(0).permutation(len(points))
    centres = points[cells].mean(axis=1)[:, 0]
    path = with_meshio(
        tmp_path / "a.xdmf",
        np.float32(points[order]),
        [("triangle", np.argsort(order)[cells[::-1]])],
        point_data={"y": points[order, 1]},
        cell_data={"x": [centres[::-1]]},
    )
    np.testing.assert_array_equal(field_from_other(mesh, read_mesh(path), "y").values, points[:, 1])
    np.testing.assert_array_equal(field_from_other(mesh, read_mesh(path), "x").values, centres)


@pytest.mark.parametrize("encoding", ["ASCII", "HDF5"])
def test_the_tags_of_dolfinx_are_groups_in_either_encoding(encoding, tmp_path):
    import dolfinx

    square = pm.make_mesh("square", 0.5)
    cells = dolfinx.mesh.locate_entities(square, 2, lambda x: x[0] < 0.8)
    square.topology.create_connectivity(2, 2)
    file_type = dolfinx.io.XDMFFile
    with file_type(square.comm, tmp_path / "a.xdmf", "w", file_type.Encoding[encoding]) as file:
        file.write_mesh(square)
        file.write_meshtags(dolfinx.mesh.meshtags(square, 2, cells, 5), square.geometry)
    (group,) = read_mesh(tmp_path / "a.xdmf").groups
    assert (group.number, len(group.cells)) == (5, len(cells))
