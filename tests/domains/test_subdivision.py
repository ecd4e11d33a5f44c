"""Hexahedra, prisms and pyramids as tetrahedra that fit together."""

import numpy as np
import pytest
from mesh_files import SQUARE, centres, group_measure, total_measure, with_meshio

from pdemedian.domains.cleaning.subdivision import split_cells, split_faces
from pdemedian.domains.files import read_mesh
from pdemedian.domains.simplices import measures

CUBE = np.array([*SQUARE, *(SQUARE + np.array([0, 0, 1]))])


def outer_facets(cells):
    facets = np.sort(np.concatenate([np.delete(cells, k, axis=1) for k in range(4)]), axis=1)
    facets, counts = np.unique(facets, axis=0, return_counts=True)
    assert counts.max() <= 2
    return facets[counts == 1]


def as_set(triangles):
    return {frozenset(map(tuple, corners.reshape(3, -1).tolist())) for corners in triangles}


@pytest.mark.parametrize(
    ("kind", "nodes", "count", "volume"),
    [
        ("hexahedron", [0, 1, 2, 3, 4, 5, 6, 7], 6, 1),
        ("prism", [0, 1, 2, 4, 5, 6], 3, 1 / 2),
        ("pyramid", [0, 1, 2, 3, 6], 2, 1 / 3),
        ("hexahedron", [0, 1, 2, 2, 4, 5, 6, 6], 3, 1 / 2),
        ("hexahedron", [0, 1, 2, 3, 6, 6, 6, 6], 2, 1 / 3),
    ],
)
def test_any_numbering_fills_the_cell_and_cuts_faces_as_they_are_cut_alone(
    kind, nodes, count, volume
):
    labels = np.random.default_rng(0).random((200, 8)).argsort(axis=1)[:, nodes]
    corners = np.tile(CUBE[nodes], (200, 1, 1))
    pieces, parents = split_cells(kind, corners, labels, "cell")
    assert parents.tolist() == np.repeat(range(200), count).tolist()
    np.testing.assert_allclose(np.bincount(parents, measures(CUBE[nodes][pieces])), volume)
    face = [0, 1, 4, 3] if kind == "prism" else [0, 1, 2, 3]
    halves, owners = split_faces(labels[:, face])
    for k, own in enumerate(labels):
        outer = outer_facets(own[pieces[parents == k]])
        assert as_set(own[face][halves[owners == k]]) <= as_set(outer)


def test_rank_with_no_cells():
    for kind, count in (("quad", 4), ("hexahedron", 8)):
        pieces, parents = split_cells(kind, np.empty((0, count, 3)), np.empty((0, count), int), "")
        assert (pieces.shape, parents.shape) == ((0, 3 + (count > 4)), (0,))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("file", ["a.msh", "a.vtk"])
def test_all_kinds_together_from_gmsh(gmsh, file, order, tmp_path, vtk_in_process):
    """A unit cube of hexahedra, with one of prisms beside it and one of tetrahedra on top."""
    geo = gmsh.model.geo
    edge = geo.extrude([(0, geo.addPoint(0, 0, 0))], 0, 1, 0, [2])[1]
    far, quads, *_ = geo.extrude([edge], 1, 0, 0, [2], recombine=True)
    triangles = geo.extrude([far], 1, 0, 0, [2])[1]
    top, hexahedra, *_ = geo.extrude([quads], 0, 0, 1, [2], recombine=True)
    prisms = geo.extrude([triangles], 0, 0, 1, [2], recombine=True)[1]
    rest = geo.extrude([top], 0, 0, 1)[1]
    geo.synchronize()
    for number, (dimension, tag) in enumerate([hexahedra, prisms, rest, quads], 1):
        gmsh.model.addPhysicalGroup(dimension, [tag], number)
    gmsh.model.mesh.generate(3)
    assert gmsh.model.mesh.getElementTypes(3).tolist() == [4, 5, 6, 7]
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
    gmsh.model.mesh.setOrder(order)
    gmsh.write(str(tmp_path / file))

    mesh = read_mesh(tmp_path / file)
    assert [group_measure(mesh, number) for number in (1, 2, 3)] == pytest.approx([1, 1, 1])
    outer = mesh.points[outer_facets(mesh.cells)]
    assert measures(outer).sum() == pytest.approx(14)
    (floor,) = (group.corners for group in mesh.groups if group.dimension == 2)
    assert len(floor) == 8
    assert as_set(floor) <= as_set(outer)


@pytest.mark.parametrize("file", ["a.vtu", "a.xdmf"])
def test_fields_of_shuffled_and_warped_hexahedra(file, tmp_path, vtk_in_process):
    rng = np.random.default_rng(0)
    lattice = np.indices((4, 4, 4)).reshape(3, -1).T
    origins = lattice[(lattice < 3).all(axis=1)]
    order = rng.permutation(64)
    cells = np.argsort(order)[(origins[:, None] + CUBE.astype(int)) @ [16, 4, 1]]
    inner = (lattice > 0) & (lattice < 3)
    points = (lattice + inner * rng.uniform(-0.1, 0.1, (64, 3)))[order]
    data = {"point_data": {"z": points[:, 2]}, "cell_data": {"layer": [origins[:, 0] + 0.0]}}
    mesh = read_mesh(with_meshio(tmp_path / file, points, [("hexahedron", cells)], **data))
    assert mesh.notes == ("27 hexahedra were split into tetrahedra",)
    assert total_measure(mesh) == pytest.approx(27)
    assert len(outer_facets(mesh.cells)) == 6 * 9 * 2
    np.testing.assert_array_equal(mesh.node_fields["z"], mesh.points[:, 2])
    np.testing.assert_array_equal(mesh.cell_fields["layer"], np.floor(centres(mesh)[:, 0]))
