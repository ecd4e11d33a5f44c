"""Samples that a mesh file carries: its fields and its physical groups."""

from dataclasses import replace

import numpy as np

from pdemedian.domains.mesh_data import GROUP_KINDS, Group, MeshData
from pdemedian.domains.simplices import distinct_rows, longest_edges, measures, position
from pdemedian.samples.kinds import CLIP, MeshValues, Points, Simplices, checked_masses, clipped
from pdemedian.support.errors import InputError
from pdemedian.support.text import choices, known_as, shown


def field_sample(mesh: MeshData, name: str, *, clip_negative: bool = False) -> MeshValues:
    """The density that a scalar field gives at the nodes or on the cells."""
    name = known_as(name, known := [*mesh.node_fields, *mesh.cell_fields])
    on_cells = name in mesh.cell_fields
    if on_cells and name in mesh.node_fields:
        raise InputError(
            f"{mesh.name}: both a node field and a cell field are called {shown(name)}: rename one"
        )
    if name not in known:
        raise InputError(f"{mesh.name}: unknown field {shown(name)}; {choices(name, known)}")
    values = (mesh.cell_fields if on_cells else mesh.node_fields)[name]
    label = f"{mesh.name}, field {shown(name)}"
    if values.ndim != 1:
        raise InputError(f"{label}: has {values.shape[1]} components, but a density is a scalar")

    def place(index: int) -> str:
        if on_cells:
            return f"the cell at {position(mesh.points[mesh.cells[index]].mean(axis=0))}"
        return f"the node at {position(mesh.points[index])}"

    if np.isnan(values).any():
        raise InputError(f"{label}: has no value for {place(int(np.isnan(values).argmax()))}")
    values, notes = clipped(values, label) if clip_negative else (values, ())
    values = checked_masses(values, label, lambda index: f"the value of {place(index)}", CLIP)
    return MeshValues(values, on_cells, name, notes)


def field_from_other(
    mesh: MeshData, other: MeshData, name: str, *, clip_negative: bool = False
) -> MeshValues:
    """A field of `other`, which must be the same mesh, though it may be numbered differently."""
    from scipy.spatial import KDTree

    sample = field_sample(other, name, clip_negative=clip_negative)
    mismatch = f"{other.name}: is not the same mesh as {mesh.name}"
    if (other.points.shape, other.cells.shape) != (mesh.points.shape, mesh.cells.shape):
        raise InputError(
            f"{mismatch}: it has {len(other.points):,} nodes and {len(other.cells):,} cells, "
            f"not {len(mesh.points):,} and {len(mesh.cells):,}"
        )
    # Generous enough for single precision, and far less than any cell.
    slack = 1e-2 * longest_edges(mesh.points[mesh.cells]).min()
    nodes = np.arange(len(mesh.points))
    if np.abs(other.points - mesh.points).max() > slack:
        distances, nodes = KDTree(other.points).query(mesh.points)
        if distances.max() > slack:
            missing = position(mesh.points[distances.argmax()])
            raise InputError(f"{mismatch}: it has no node at {missing}")
    both = np.sort(np.concatenate([other.cells, nodes[mesh.cells]]), axis=1)
    cells = distinct_rows(both)[1][len(other.cells) :]
    if cells.max() >= len(other.cells):
        raise InputError(f"{mismatch}: its cells join the nodes differently")
    return replace(sample, values=sample.values[cells if sample.on_cells else nodes])


def group_sample(mesh: MeshData, name_or_number: str | int) -> MeshValues | Points:
    """The uniform measure on a physical group: by volume, area, length or count.

    A group of lower dimension than the mesh becomes Dirac masses at its nodes, with the weights
    that integrate piecewise linear functions exactly.
    """
    group = _find_group(mesh, name_or_number)
    name = group.name or f"group {group.number}"
    if group.corners is None:
        values = np.zeros(len(mesh.cells))
        values[group.cells] = 1
        return MeshValues(values, True, name)
    _, per_simplex, axes = group.corners.shape
    corners = group.corners.reshape(-1, axes)
    kept, place = distinct_rows(corners)
    weights = np.bincount(place, np.repeat(measures(group.corners) / per_simplex, per_simplex))
    if per_simplex == 1:
        return Points(corners[kept], weights, name)
    return Simplices(corners[kept], weights, name, corners=group.corners)


def _find_group(mesh: MeshData, wanted: str | int) -> Group:
    label = str(wanted)
    if isinstance(wanted, str):
        label = known_as(label, (name for group in mesh.groups for name in group.labels))
        found = [group for group in mesh.groups if group.name == label]
        found = found or [group for group in mesh.groups if label in group.labels]
    else:
        found = [group for group in mesh.groups if group.number == wanted]
    if not found:
        known = dict.fromkeys(
            str(key) for group in mesh.groups for key in (group.name, group.number) if key
        )
        raise InputError(f"{mesh.name}: unknown group {shown(wanted)}; {choices(label, known)}")
    if len(found) > 1:
        distinct = len({group.dimension for group in found}) == len(found)
        options = [
            f"{GROUP_KINDS[group.dimension]} {label if distinct else group.name or group.number}"
            for group in found
        ]
        raise InputError(
            f"{mesh.name}: the group {shown(wanted)} is ambiguous: "
            f"write {' or '.join(map(shown, options))}"
        )
    return found[0]
