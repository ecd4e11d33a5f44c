"""STL, OBJ, OFF and PLY, as editors and CAD programs write them."""

import struct

import numpy as np
import pytest
from mesh_files import HALVES, SQUARE, grid, group_measure, total_measure, with_meshio, written
from vtkmodules.vtkFiltersSources import vtkSphereSource
from vtkmodules.vtkIOGeometry import vtkOBJWriter, vtkSTLWriter
from vtkmodules.vtkIOPLY import vtkPLYWriter

from pdemedian.domains.files import read_mesh
from pdemedian.support.errors import InputError

pytestmark = pytest.mark.usefixtures("vtk_in_process")

CORNERS = "0 0 0\n1 0 0\n1 1 0\n0 1 0\n"
VERTICES = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\n"


@pytest.mark.parametrize(
    ("file", "writer"),
    [
        ("a.obj", vtkOBJWriter),
        *(("a.stl", lambda k=k: vtkSTLWriter(file_type=k)) for k in (1, 2)),
        ("a.ply", lambda: vtkPLYWriter(file_type=1, color_mode=1)),
        ("a.ply", lambda: vtkPLYWriter(data_byte_order=1, color_mode=1, enable_alpha=True)),
        ("a.ply", lambda: vtkPLYWriter(color_mode=3)),
    ],
)
def test_sphere_from_vtk(file, writer, tmp_path):
    source, writer = vtkSphereSource(theta_resolution=20, phi_resolution=12), writer()
    writer.SetInputConnection(source.GetOutputPort())
    writer.SetFileName(str(tmp_path / file))
    writer.Write()
    mesh = read_mesh(tmp_path / file)
    assert (len(mesh.points), len(mesh.cells), mesh.notes) == (202, 400, ())
    assert total_measure(mesh) == pytest.approx(np.pi, rel=0.03)


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("a.off", f"OFF\n4 1 0\n{CORNERS}4 0 1 2 3\n"),
        ("a.off", f"OFF 4 2 0\n{CORNERS}3 0 1 2 200 0 0\n3 0 2 3\n"),
        (
            "a.off",
            "COFF\n# c\n4 1\n\n" + CORNERS.replace("\n", " 9 9 9 1\n") + "4 0 1 2 3 .5 0 0\n",
        ),
        ("a.obj", f"{VERTICES}f -4 -3 -2\nf -4 -2 -1\n"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 1 1 0\nf -3 -2 -1\nv 0 1 0\nf -4//1 -2//1 -1//1\n"),
        ("a.obj", f"mtllib a.mtl\n{VERTICES}l 1 2\nf 1 2 \\\n3 # half\nusemtl a\ns 1\nf 1 3 4\n"),
    ],
)
def test_dialects(file, text, tmp_path):
    mesh = read_mesh(written(tmp_path / file, text))
    np.testing.assert_array_equal(mesh.points[mesh.cells], SQUARE[HALVES, :2])


@pytest.mark.parametrize("form", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply_with_mixed_faces_and_properties(form, tmp_path):
    points = np.array([*SQUARE, [2, 0.5, 0]]) + np.array([500_000.1, 5_400_000.1, 0])
    head = f"""ply\nformat {form} 1.0\ncomment é\nelement vertex 5
        property uchar red\nproperty double x\nproperty double y\nproperty double z
        element face 2\nproperty short region\nproperty list uchar uint vertex_index
        property list int float texcoord\nproperty float quality
        element edge 1\nproperty int vertex1\nproperty int vertex2\nend_header\n"""
    rows = [("B3d", 200 + k, *point.tolist()) for k, point in enumerate(points)]
    rows += [("hB3Iiff", 7, 3, 1, 4, 2, 1, 0.5, 1.5), ("hB4Iif", 8, 4, 0, 1, 2, 3, 0, 2.5)]
    order = ">" if "big" in form else "<"
    body = b"".join(
        f"{' '.join(map(str, row))}\n".encode()
        if form == "ascii"
        else struct.pack(order + layout, *row)
        for layout, *row in [*rows, ("2i", 0, 1)]
    )
    mesh = read_mesh(written(tmp_path / "a.ply", head.replace("  ", "").encode() + body))
    np.testing.assert_array_equal(mesh.points, points[:, :2])
    assert mesh.node_fields["red"].tolist() == [200, 201, 202, 203, 204]
    assert mesh.cell_fields["quality"].tolist() == [1.5, 2.5, 2.5]
    assert [group_measure(mesh, k) for k in (7, 8)] == pytest.approx([0.5, 1])


def test_named_parts_are_groups(gmsh, tmp_path):
    text = f"o plate\n{VERTICES}g lower\nf 1 2 3\ng upper\nf 1 3 4\n"
    mesh = read_mesh(written(tmp_path / "a.obj", text))
    parts = {group.name: group.cells.tolist() for group in mesh.groups}
    assert parts == {"plate": [0, 1], "lower": [0], "upper": [1]}

    gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1], name="Wall")
    gmsh.model.addPhysicalGroup(2, [2, 3, 4, 5, 6], name="rest")
    gmsh.model.mesh.generate(2)
    gmsh.option.setNumber("Mesh.StlOneSolidPerSurface", 2)
    gmsh.write(str(tmp_path / "a.stl"))
    mesh = read_mesh(tmp_path / "a.stl")
    assert [group_measure(mesh, name) for name in ("Wall", "rest")] == pytest.approx([6, 16])


def loose_facets(path, corners, **options):
    facets = np.arange(corners.size // 3).reshape(-1, 3)
    return read_mesh(with_meshio(path, corners.reshape(-1, 3), [("triangle", facets)], options))


def bent(n):
    points, cells = grid(n)
    return np.column_stack([points, points[:, 0] ** 2])[cells]


@pytest.mark.parametrize("noise", [1e-16, 1e-7])
@pytest.mark.parametrize("scale", [1e-6, 1e3])
@pytest.mark.parametrize("suffix", [".stl", ".ply", ".obj", ".off"])
def test_vertices_that_differ_by_rounding_are_merged(suffix, scale, noise, tmp_path):
    corners = bent(4) + np.random.default_rng(0).uniform(-noise, noise, (32, 3, 3))
    mesh = loose_facets(tmp_path / f"a{suffix}", scale * corners)
    assert (len(mesh.points), len(mesh.cells), len(mesh.notes)) == (25, 32, 1)
    assert "differ by rounding" in mesh.notes[0]


def test_gap_wider_than_rounding_is_reported_as_a_cut(tmp_path):
    corners = bent(2)
    corners[0, 0, 2] += 1e-4
    mesh = loose_facets(tmp_path / "a.stl", corners)
    assert len(mesh.points) == 10
    assert "the mesh is cut" in mesh.notes[0]


def test_cells_as_small_as_rounding_are_kept(tmp_path):
    points, cells = grid(40)
    graded = np.pad(np.where(points > 0, 2 ** (40 * points - 40), 0), [(0, 0), (0, 1)])
    band = np.abs(np.diff(points[cells].mean(axis=1)))[:, 0] < 0.05
    mesh = loose_facets(tmp_path / "a.stl", graded[cells[band]])
    assert (len(mesh.cells), mesh.notes) == (band.sum(), ())


def test_facet_that_rounding_alone_keeps_open_is_left_out(tmp_path):
    corners = bent(1)
    needle = corners[0, [0, 1, 1]] + [[0, 0, 0], [0, 0, 0], [0, 1e-16, 0]]
    mesh = loose_facets(tmp_path / "a.stl", np.array([*corners, needle]))
    assert (len(mesh.points), len(mesh.cells)) == (4, 2)
    assert "two equal corners" in mesh.notes[-1]


def test_no_cut_of_an_obj_file_passes_in_silence_while_a_vertex_waits(tmp_path):
    text = f"{VERTICES}v 2 0 0\nf 1 2 3\nf 1 3 4\nf 2 5 3\n"
    for end in range(text.index("v 2"), len(text)):
        try:
            said = " ".join(read_mesh(written(tmp_path / "a.obj", text[:end])).notes)
        except InputError as error:
            said = str(error)
        assert "truncated" in said


def test_obj_is_held_to_the_counts_in_its_comments(tmp_path):
    text = f"# Vertices: 4\n# Faces: 3\n{VERTICES}f 1 2 3\nf 1 3 4\n"
    with pytest.raises(InputError, match="claims 3 entries, but holds 2"):
        read_mesh(written(tmp_path / "a.obj", text))
