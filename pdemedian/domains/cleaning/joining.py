"""One mesh from loose facets, from the pieces of a parallel run, or from the steps of a series."""

from collections import defaultdict
from collections.abc import Container, Iterable

import numpy as np

from pdemedian.domains.raw_mesh import ELEMENTS, Block, RawMesh
from pdemedian.domains.simplices import components, distinct_rows, position
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import Caveat, InputError

_ROUNDING = 2e-6  # of a coordinate in single precision, or printed with seven digits
_NEAR = 1e-3  # of the shortest edge at a node


def weld(raw: RawMesh, pieces: Ints | None = None) -> None:
    """Merge nodes that are equal up to rounding: all such, or only those of different `pieces`."""
    from scipy.spatial import KDTree

    if not (np.abs(raw.points) < 1e50).all() or not raw.points.size:
        return  # refused later, by name
    if pieces is None:
        _merge(raw, raw.points)
        pieces = np.arange(len(raw.points))
    points, reach = raw.points, _rounding(raw.points)
    shortest = np.full(len(points), np.inf)
    for kind, nodes, _ in raw.blocks:
        corners = nodes[:, : ELEMENTS.get(kind, (0, 0))[1]]
        ends = corners.ravel(), np.roll(corners, 1, axis=1).ravel()
        lengths = np.linalg.norm(points[ends[0]] - points[ends[1]], axis=1)
        for end in ends:
            np.minimum.at(shortest, end, np.where(lengths > reach, lengths, np.inf))
    # Where all edges are as short as rounding, the mesh is that fine: nearness means nothing.
    some = np.flatnonzero(np.isfinite(shortest))
    tree = KDTree(points[some])
    a, b = some[tree.query_pairs(reach, output_type="ndarray")].T
    gaps = np.linalg.norm(points[a] - points[b], axis=1)
    near = (gaps <= _NEAR * np.minimum(shortest[a], shortest[b])) & (pieces[a] != pieces[b])
    if gaps[near].any():
        apart = f"nodes up to {gaps[near].max():.2g} apart"
        raw.notes.append(Caveat(f"{apart} were taken to differ by rounding, and merged"))
    gaps = tree.query(points[some], k=[2])[0][:, 0]
    if (cut := some[(gaps > reach) & (gaps < _NEAR * shortest[some])]).size:
        raw.notes.append(
            f"{len(cut):,} node(s) nearly coincide, first at {position(points[cut[0]])}, but "
            "differ by more than rounding: the mesh is cut there, and no mass crosses the cut"
        )
    _merge(raw, components(len(points), a[near], b[near])[1][:, None])


def _rounding(points: Floats) -> float:
    """Far from the origin, as on a map, coordinates come with more digits."""
    return _ROUNDING * min(np.abs(points).max(), 10 * np.ptp(points, axis=0).max())


def _merge(raw: RawMesh, keys: Floats | Ints) -> None:
    """Make one node of those with equal `keys`. Where their values disagree, it has none."""
    kept, place = distinct_rows(keys)
    raw.points = raw.points[kept]
    blocks = []
    for kind, old, places in raw.blocks:
        nodes = place[old]
        gone = np.zeros(len(nodes), dtype=bool)
        if kind == "triangle":
            was, now = ((n[:, :3] == n[:, [1, 2, 0]]).any(axis=1) for n in (old, nodes))
            gone = now & ~was
        blocks.append(Block(kind, nodes[~gone], places[~gone]))
        if gone.any():
            blocks.append(Block("nothing", nodes[gone, :0], places[gone]))
            raw.notes.append(f"{gone.sum():,} triangle(s) with two equal corners were left out")
    raw.blocks = blocks
    for name, values in raw.node_fields.items():
        lowest, highest = values[kept].astype(float), values[kept].astype(float)
        np.fmin.at(lowest, place, values)
        np.fmax.at(highest, place, values)
        noise = 1e-12 * np.abs(values[np.isfinite(values)]).max(initial=0)
        raw.node_fields[name] = np.where(np.isclose(lowest, highest, 1e-6, noise), highest, np.nan)


def join_pieces(pieces: list[RawMesh], numbers: str, *, loose: bool) -> RawMesh:
    """`numbers` names a node field that may number the nodes of all pieces.

    With `loose`, cells are joined too if no two share a node, as in discontinuous output.
    """
    raw = RawMesh(np.concatenate([piece.points for piece in pieces]))
    sizes = [len(piece.points) for piece in pieces]
    for piece, start in zip(pieces, np.cumsum([0, *sizes]), strict=False):
        raw.blocks += [Block(k, nodes + start, raw.count + at) for k, nodes, at in piece.blocks]
        raw.count += piece.count
    raw.notes = [note for piece in pieces for note in piece.notes]
    raw.node_fields = _stacked([p.node_fields for p in pieces], sizes)
    raw.element_fields = _stacked([p.element_fields for p in pieces], [p.count for p in pieces])
    uses = np.bincount(np.concatenate([block.nodes.ravel() for block in raw.blocks]), minlength=1)
    if loose and uses.max() == 1 and (raw.element_dimensions() > 0).sum() > 1:
        note = "each cell has nodes of its own: they were merged"
        raw.notes.append(Caveat(f"{note}, and a node field has no value where it jumps"))
        weld(raw)
    elif len(pieces) > 1 and _numbers_nodes(raw.node_fields.get(numbers), raw.points):
        _merge(raw, raw.node_fields[numbers])
    elif len(pieces) > 1:
        note = f"{len(pieces):,} pieces were joined where their nodes coincide"
        raw.notes.append(
            Caveat(f"{note}, which also closes a slit where it lies between two pieces")
        )
        weld(raw, np.repeat(np.arange(len(pieces)), sizes))
    return raw


def _numbers_nodes(numbers: Floats | None, points: Floats) -> bool:
    """Whether the pieces share some of these numbers, and each stands for one position."""
    if numbers is None:
        return False
    kept, place = distinct_rows(numbers)
    return len(kept) < len(place) and _alike(points[kept[place]], points)


def _alike(points: Floats, others: Floats) -> bool:
    return np.allclose(points, others, 0, _rounding(points), equal_nan=True)


def _stacked(fields: list[dict[str, Floats]], sizes: list[int]) -> dict[str, Floats]:
    widths = {name: values.shape[1] for own in fields for name, values in own.items()}
    pairs = list(zip(fields, sizes, strict=True))
    return {
        name: np.concatenate([own.get(name, np.full((size, width), np.nan)) for own, size in pairs])
        for name, width in widths.items()
    }


def join_steps(steps: Iterable[RawMesh], tags: Container[str], name: str) -> RawMesh:
    """The first mesh, with the fields of all. Each may number its nodes in its own way."""
    on_nodes, on_elements = defaultdict(list), defaultdict(list)
    first = None
    for step, raw in enumerate(steps):
        corners = np.full((raw.count, 8), -1)
        for kind, nodes, places in raw.blocks:
            width = ELEMENTS.get(kind, (0, 0))[1]
            corners[places, :width] = nodes[:, :width]
        used = corners >= 0
        if first is None:
            first, pattern, own = raw, used, corners[used]
            source = np.arange(len(raw.points))
        elif np.array_equal(used, pattern) and _alike(first.points[own], raw.points[corners[used]]):
            source = np.zeros(len(first.points), dtype=int)
            source[own] = corners[used]
            first.notes += raw.notes
        else:
            raise InputError(f"{name}: the mesh changes at step {step}: save one step alone")
        for key, values in raw.node_fields.items():
            on_nodes[key].append(values[source])
        for key, values in raw.element_fields.items():
            on_elements[key].append(values)
    if first is None:
        raise InputError(f"{name}: has no cells")
    first.set_fields(on_nodes, on_elements, tags)
    first.notes = list(dict.fromkeys(first.notes))
    return first
