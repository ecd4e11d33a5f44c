"""A whole mesh as plain arrays, before it is spread over ranks."""

from dataclasses import dataclass, field

from pdemedian.support.arrays import Floats, Ints

GROUP_KINDS = ("point", "curve", "surface", "volume")


@dataclass(frozen=True, eq=False)
class Group:
    """A physical group: some cells of the mesh, or simplices of a lower dimension."""

    dimension: int
    number: int | None
    name: str | None
    cells: Ints | None = None  # indices, if the group has the dimension of the mesh
    corners: Floats | None = None  # (k, dimension + 1, d) otherwise; they need not be nodes

    @property
    def labels(self) -> list[str]:
        """What a user may call it: its name or number, alone or after its kind."""
        short = [str(label) for label in (self.name, self.number) if label is not None]
        return short + [f"{GROUP_KINDS[self.dimension]} {label}" for label in short]


@dataclass(frozen=True, eq=False)
class Outline:
    """The round shape that a mesh is inscribed in."""

    name: str
    center: Floats
    radius: float  # the least
    measure: float
    is_posed: bool = True  # false once the user holds the mesh itself, and may have moved it


@dataclass(frozen=True, eq=False)
class MeshData:
    """A connected mesh of intervals, triangles or tetrahedra, with every point in use."""

    points: Floats  # (n, d), float64; d = 3 with triangles is a curved surface
    cells: Ints  # (c, 2), (c, 3) or (c, 4), int64
    name: str = "mesh"
    node_fields: dict[str, Floats] = field(default_factory=dict)  # NaN where the file has none
    cell_fields: dict[str, Floats] = field(default_factory=dict)
    groups: tuple[Group, ...] = ()
    notes: tuple[str, ...] = ()  # what the reader changed, to tell the user
    outline: Outline | None = None
