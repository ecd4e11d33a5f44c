"""A whole mesh as plain arrays, before it is spread over ranks."""

from dataclasses import dataclass, field

from pdemedian.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class MeshData:
    """A connected mesh of intervals, triangles or tetrahedra, with every point in use."""

    points: Floats  # (n, d), float64; d = 3 with triangles is a curved surface
    cells: Ints  # (c, 2), (c, 3) or (c, 4), int64
    name: str = "mesh"
    node_fields: dict[str, Floats] = field(default_factory=dict)
    cell_fields: dict[str, Floats] = field(default_factory=dict)
    groups: dict[str, Ints] = field(default_factory=dict)  # cell indices, by name and by number
    notes: tuple[str, ...] = ()  # what the reader changed, to tell the user
