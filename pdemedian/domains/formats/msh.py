"""gmsh's `.msh` files, versions 2.2, 4.0 and 4.1, text and binary.

Neither library reads them faithfully enough. meshio ignores the tags of field values and fails
on partly tagged meshes; gmsh merges the groups of 2.2 elements that share an entity.
"""

import io
import re
from collections import defaultdict

import numpy as np

from pdemedian.domains.formats import msh_elements
from pdemedian.domains.formats.msh_elements import Elements, Entity
from pdemedian.domains.formats.msh_sections import Numbers, sections
from pdemedian.domains.formats.records import DamagedError, check_limit, refusing
from pdemedian.domains.mesh_data import GROUP_KINDS
from pdemedian.domains.raw_mesh import ELEMENTS, Block, RawGroup, RawMesh, Steps
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import Caveat, InputError
from pdemedian.support.text import decode, marked_encoding

_PHYSICAL_NAME = re.compile(r'^\s*(\d)\s+(\d+)\s+"(.*)"', re.MULTILINE)


def parse_msh(data: bytes, name: str) -> RawMesh:
    if marked_encoding(data):
        data = decode(data, name).encode()
    if not re.match(rb"\s*\$(MeshFormat|Comments)", data):
        hint = ". meshio writes ANSYS under this ending unless file_format is 'gmsh'"
        raise InputError(
            f"{name}: not a gmsh mesh of version 2 or 4: $MeshFormat is missing"
            + (hint if data.startswith(b"(") else "")
        )
    if b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    content = _Content(name)
    with refusing(name):
        for title, body in sections(data):
            try:
                content.add(title, body)
            except Exception as error:
                error.add_note(f" in ${title}")
                raise
        return content.mesh()


class _Content:
    """What the sections of one file say, gathered in any order."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._version, self._binary, self._order, self._size_bytes = 4.1, False, "<", 8
        self._names: dict[Entity, str] = {}
        self._entities: dict[Entity, list[int]] = {}
        self._partitioned = False
        self._nodes: list[tuple[Ints, Floats]] = []
        self._elements: list[Elements] = []
        # By section and name, then by time step: the parts of each field.
        self._fields: dict[tuple[str, str], dict[int, list[tuple[Ints, Floats]]]] = {}
        self._notes: list[str] = []

    def add(self, title: str, body: bytes) -> None:
        if title == "MeshFormat":
            self._read_format(body)
        elif title == "PhysicalNames":
            for dimension, tag, label in _PHYSICAL_NAME.findall(decode(body, self._name)):
                self._names[int(dimension), int(tag)] = label
        elif title in ("Entities", "PartitionedEntities") and self._version >= 4:
            self._partitioned = title != "Entities"
            self._entities |= msh_elements.entity_groups(
                self._numbers(body), partitioned=self._partitioned, early=self._version == 4
            )
        elif title in ("Nodes", "ParametricNodes"):
            self._nodes.append(self._read_nodes(body, parametric=title != "Nodes"))
        elif title == "Elements":
            start = sum(len(block.places) for block in self._elements)
            self._elements += [
                e._replace(places=start + e.places) for e in self._read_elements(body)
            ]
        elif title in ("NodeData", "ElementData"):
            self._read_field(title, body)
        elif title == "ElementNodeData":
            self._notes.append("fields in $ElementNodeData are not read")
        elif title == "Periodic" and body.strip(b"0\0 \r\n"):
            self._notes.append(Caveat("periodic boundaries are not joined: no mass crosses them"))

    def _numbers(self, body: bytes) -> Numbers:
        return Numbers(body, binary=self._binary, order=self._order, size_bytes=self._size_bytes)

    def _read_format(self, body: bytes) -> None:
        line, _, one = body.lstrip().partition(b"\n")
        version, binary, size_bytes = map(float, line.split())
        if not (2 <= version < 3 or version in (4, 4.1)) or size_bytes not in (4, 8):
            raise InputError(
                f"{self._name}: MSH version {version:g} is not supported: "
                "save it from gmsh as version 4.1 or 2.2"
            )
        self._version, self._binary, self._size_bytes = version, binary == 1, int(size_bytes)
        self._order = ">" if one.startswith(b"\0\0\0\1") else "<"

    def _read_nodes(self, body: bytes, *, parametric: bool) -> tuple[Ints, Floats]:
        if self._version >= 4:
            return msh_elements.nodes_4(self._numbers(body), early=self._version == 4)
        count, _, rest = body.lstrip().partition(b"\n")
        check_limit(int(count), "nodes")
        if parametric:
            order = self._order if self._binary else None
            return msh_elements.parametric_nodes_22(rest, int(count), order)
        numbers = self._numbers(rest)
        nodes = numbers.tagged_rows(int(count), 3)
        numbers.finish()
        return nodes

    def _read_elements(self, body: bytes) -> list[Elements]:
        if self._version >= 4:
            return msh_elements.elements_4(self._numbers(body), early=self._version == 4)
        count, _, rest = body.lstrip().partition(b"\n")
        check_limit(int(count))
        if self._binary:
            return msh_elements.binary_elements_22(rest, int(count), self._order)
        return msh_elements.text_elements_22(rest, int(count))

    def _read_field(self, title: str, body: bytes) -> None:
        stream = io.BytesIO(body)
        lines = filter(bytes.strip, stream)
        words, _, integers = (
            [line for _, line in zip(range(int(next(lines, b""))), lines, strict=False)]
            for _ in range(3)
        )
        step, width, count = map(int, integers[:3])
        if not 0 < width <= len(body):
            raise DamagedError(f"a field cannot have {width} components")
        label = decode(words[0], self._name).strip().strip('"') if words else ""
        rows = stream.read()
        if not self._binary:  # with NumPy 2, meshio writes np.float64(0.5)
            rows = re.sub(rb"np\.\w+\((\S+)\)", rb"\1", rows)
        numbers = self._numbers(rows)
        steps = self._fields.setdefault((title, label or "unnamed"), {})
        steps.setdefault(step, []).append(numbers.tagged_rows(count, width))
        numbers.finish()

    def mesh(self) -> RawMesh:
        if not self._nodes or not self._elements:
            raise DamagedError(f"it has no {'elements' if self._nodes else 'nodes'}")
        node_tags, points = (np.concatenate(part) for part in zip(*self._nodes, strict=True))
        nodes = _Tags(node_tags, "node")
        blocks = [Block(e.kind, nodes.find(e.nodes), e.places) for e in self._elements]
        raw = RawMesh(points, blocks, count=sum(len(block.places) for block in blocks))
        on_elements = {}
        if any(title == "ElementData" for title, _ in self._fields):
            tags = np.concatenate([e.tags for e in self._elements])
            order = np.argsort(np.concatenate([e.places for e in self._elements]))
            on_elements = self._placed_fields("ElementData", _Tags(tags[order], "element"))
        raw.set_fields(self._placed_fields("NodeData", nodes), on_elements)
        raw.groups = self._groups()
        raw.notes = list(dict.fromkeys(self._notes)) + self._unmeshed_regions()
        return raw

    def _placed_fields(self, section: str, tags: "_Tags") -> Steps:
        series = defaultdict(list)
        for (title, label), steps in self._fields.items():
            for _, parts in sorted(steps.items()) if title == section else ():
                values = None
                for own, rows in parts:
                    places = tags.find(own)
                    # Partitions add to a field; a second view of the same name is another field.
                    if values is None or np.isfinite(values[places]).all():
                        values = np.full((tags.count, rows.shape[1]), np.nan)
                        series[label].append(values)
                    values[places] = rows
        return series

    def _groups(self) -> list[RawGroup]:
        members = defaultdict(list)
        for block in self._elements:
            dimension, elements = ELEMENTS.get(block.kind, (3,))[0], block.places
            if block.entity is not None:
                for tag in self._entities.get(block.entity, []):
                    members[dimension, tag].append(elements)
            elif block.physical is not None:
                order = np.argsort(block.physical, kind="stable")
                tags, firsts = np.unique(block.physical[order], return_index=True)
                for tag, own in zip(tags, np.split(elements[order], firsts[1:]), strict=False):
                    if tag:
                        members[dimension, int(tag)].append(own)
        return [
            RawGroup(*key, self._names.get(key) or None, np.concatenate(parts))
            for key, parts in sorted(members.items())
        ]

    def _unmeshed_regions(self) -> list[str]:
        """gmsh leaves out what is in no physical group, which users seldom expect."""
        if self._partitioned or not self._entities:
            return []
        top = max(dimension for dimension, _ in self._entities)
        meshed = {block.entity for block in self._elements}
        missing = sum(entity[0] == top and entity not in meshed for entity in self._entities)
        if not missing:
            return []
        return [
            f"{missing} {GROUP_KINDS[top]}(s) of the geometry have no cells in the file; "
            "gmsh saves only physical groups if there are any"
        ]


class _Tags:
    """Positions of tags that may have gaps and come in any order."""

    def __init__(self, tags: Ints, what: str) -> None:
        self.count, self._what = len(tags), what
        self._order = np.argsort(tags, kind="stable")
        self._sorted = tags[self._order]
        repeated = self._sorted[1:][np.diff(self._sorted) == 0]
        if repeated.size:
            raise DamagedError(f"{what} {repeated[0]} is defined twice")
        if not self.count:
            raise DamagedError(f"it has no {what}s")

    def find(self, tags: Ints) -> Ints:
        gapless = self._sorted[-1] - self._sorted[0] == self.count - 1
        places = tags - self._sorted[0] if gapless else np.searchsorted(self._sorted, tags)
        places = places.clip(0, self.count - 1)
        unknown = tags[self._sorted[places] != tags]
        if unknown.size:
            raise DamagedError(f"{self._what} {unknown[0]} is used but not defined")
        return self._order[places]
