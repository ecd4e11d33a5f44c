"""Small meshes, and writers that give tests full control of the file."""

import meshio
import numpy as np

from pdemedian.domains.simplices import measures
from pdemedian.samples.fields import group_sample

SQUARE = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
HALVES = np.array([[0, 1, 2], [0, 2, 3]])
TETRAHEDRON = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
FACES = np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]])


def total_measure(mesh, cells=slice(None)):
    return measures(mesh.points[mesh.cells[cells]]).sum()


def grid(n):
    """The unit square in 2 n² triangles."""
    x, y = np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2)
    corner = (np.arange(n)[:, None] * (n + 1) + np.arange(n)).reshape(-1, 1, 1)
    cells = corner + np.array([[0, 1, n + 2], [0, n + 2, n + 1]])
    return np.column_stack([x.ravel(), y.ravel()]), cells.reshape(-1, 3)


def msh22(nodes=None, elements=None, more=""):
    """`nodes` maps tags to points; `elements` are (gmsh type, physical group, node tags)."""
    nodes = dict(enumerate(SQUARE, 1)) if nodes is None else nodes
    elements = [(2, 1, cell + 1) for cell in HALVES] if elements is None else elements
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes)]
    lines += [" ".join(map(str, [tag, *point])) for tag, point in nodes.items()]
    lines += ["$EndNodes", "$Elements", len(elements)]
    for tag, (kind, group, corners) in enumerate(elements, 1):
        lines.append(" ".join(map(str, [tag, kind, 2, group, 0, *corners])))
    return "\n".join(map(str, [*lines, "$EndElements", more]))


def msh_field(section, name, values, step=0):
    """`values` maps tags to a number or to a tuple of components."""
    rows = [" ".join(map(str, [tag, *np.atleast_1d(value)])) for tag, value in values.items()]
    width = len(rows[0].split()) - 1
    head = f'${section}\n1\n"{name}"\n1\n0.0\n3\n{step}\n{width}\n{len(rows)}\n'
    return head + "\n".join(rows) + f"\n$End{section}\n"


def with_meshio(path, points=SQUARE, cells=(("triangle", HALVES),), options=None, **data):
    blocks = [(kind, np.asarray(nodes, dtype=np.int32)) for kind, nodes in cells]
    meshio.Mesh(points, blocks, **data).write(path, **(options or {}))
    return path


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def group_measure(mesh, name):
    return total_measure(mesh, group_sample(mesh, name).values > 0)


def centres(mesh):
    return mesh.points[mesh.cells].mean(axis=1)
