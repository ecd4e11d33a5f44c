"""Point clouds from tables and arrays."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pdemedian.samples.arrays import ARRAY_SUFFIXES, read_array
from pdemedian.samples.kinds import Points, clipped
from pdemedian.samples.maps.geography import globe_points
from pdemedian.samples.reading import Reading
from pdemedian.samples.tables.first_row import has_index, settled
from pdemedian.samples.tables.point_columns import (
    AXES,
    chosen_columns,
    expected,
    has_all,
    named_columns,
)
from pdemedian.samples.tables.table import (
    Table,
    array_table,
    names_coordinates,
    read_table,
    without_totals,
)
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.coordinates import positive_number
from pdemedian.support.errors import InputError, warn
from pdemedian.support.limits import MAX_TABLE_CELLS
from pdemedian.support.text import FilePath, checked_file, shown


def read_points(
    path: FilePath,
    dimension: int | None = None,
    *,
    first_row: str | None = None,
    variable: str | None = None,
    radius: float = 1.0,
    columns: Sequence[str | int] | None = None,
    clip_negative: bool = False,
) -> Points:
    """Read the columns x, y[, z][, weight] of a table or array. Not collective.

    Args:
        path: the file.
        dimension: of the points. By default the header or the number of columns gives it.
        first_row: "names" or "data": what a table's first row is if it reads like `0,1`.
        variable: the name of one array of several.
        radius: of the sphere about the origin, for longitudes and latitudes in degrees.
        columns: the names or numbers, from 1, of the coordinates and then of the weight.
        clip_negative: negative weights count as zero, and `notes` say how much that was.

    Returns:
        `Points`, with coordinates of shape (n, d) in the file's unit, or in that of `radius`.

    Raises:
        InputError: if the file is damaged or ambiguous.

    Example:
        >>> np.savetxt("towns.csv", [[0, 0, 5], [1, 2, 3]], delimiter=",", header="x,y,weight")
        >>> pm.read_points("towns.csv").weights.tolist()
        [5.0, 3.0]
    """
    path = checked_file(path)
    if dimension not in (None, 1, 2, 3):
        raise InputError(f"the dimension of points is 1, 2 or 3, not {shown(dimension)}")
    radius = positive_number(radius, f"{path}: radius")
    how = Reading(first_row=first_row, columns=columns, clip_negative=clip_negative)
    if path.suffix.lower() in ARRAY_SUFFIXES:
        values = read_array(path, MAX_TABLE_CELLS, variable)
        return array_points(values, dimension, str(path), how)[0]
    return table_points(point_table(path, columns), dimension, how, radius)[0]


def point_table(path: Path, columns: Sequence[str | int] | None) -> Table:
    table = read_table(path, is_header=lambda row: names_coordinates(row) or has_all(row, columns))
    return without_totals(table)


def array_points(values: Floats, dimension: int | None, name: str, how: Reading) -> list[Points]:
    if how.stack and values.ndim == 3:
        parts, alone = enumerate(values, 1), replace(how, stack=False)
        return [array_points(rows, dimension, f"{name}[{k}]", alone)[0] for k, rows in parts]
    if how.columns is not None and values.ndim == 2:
        return table_points(array_table(values, name), dimension, replace(how, first_row="data"))
    return [points_from_rows(values, dimension, name, clip=how.clip_negative)]


def table_points(
    table: Table, dimension: int | None, how: Reading, radius: float = 1.0
) -> list[Points]:
    """One sample, or with `how.stack` one for each column of weights."""
    numbered = settled(table, how.first_row)
    if how.columns is not None:
        table = numbered
        axes, weights = chosen_columns(table, how.columns, dimension, stack=how.stack)
    elif table.header is None:
        return [_points_by_position(numbered, dimension, clip=how.clip_negative)]
    else:
        axes, weights = named_columns(table, dimension, stack=how.stack)
    numbers = table.numbers([*axes.values(), *weights]).T
    values = dict(zip(axes, numbers, strict=False))
    if "x" in axes:
        for axis in AXES[dimension or 3 :]:
            if axis in values and np.ptp(column := values.pop(axis)) > 0:
                place = table.place(int((column != column[0]).argmax()), axes[axis])
                raise InputError(f"{place}: {axis} varies, but the domain is {dimension}D")
        coordinates = np.column_stack([values[axis] for axis in AXES if axis in values])
        points = Points(coordinates, None, table.name, table.lines)
    else:
        points = globe_points(table, axes, values, radius)
    samples = []
    for k, masses in zip(weights, numbers[len(axes) :], strict=True):
        title = (table.header and table.header[k]) or k + 1
        name = f"{table.name}[{title}]" if len(weights) > 1 else table.name
        masses, notes = clipped(masses, name) if how.clip_negative else (masses, ())
        samples.append(replace(points, weights=masses, name=name, notes=notes))
    return samples or [points]


def points_from_rows(
    rows: Floats, dimension: int | None, name: str, lines: Ints | None = None, *, clip: bool = False
) -> Points:
    """Rows of `dimension` coordinates, each with a weight after them or none."""
    if rows.size == 0:
        raise InputError(f"{name}: the sample is empty: there are no points")
    dimension = dimension or _own_dimension(rows, name)
    if rows.ndim == 1:
        rows = rows[:, None] if dimension == 1 else rows[None, :]
    if rows.ndim != 2 or rows.shape[1] not in (dimension, dimension + 1):
        found = f"{rows.shape[1]} columns" if rows.ndim == 2 else f"shape {rows.shape}"
        raise InputError(
            f"{name}: points in {dimension}D need the columns {expected(dimension)}, "
            f"but this has {found}{'; --columns chooses some' if rows.ndim == 2 else ''}"
        )
    weights = rows[:, dimension] if rows.shape[1] > dimension else None
    weights, notes = clipped(weights, name) if clip and weights is not None else (weights, ())
    return Points(rows[:, :dimension], weights, name, lines, notes=notes)


def _own_dimension(rows: Floats, name: str) -> int:
    """With no domain, up to three columns are coordinates."""
    if rows.ndim == 1 and 2 <= len(rows) <= 4:
        raise InputError(
            f"{name}: {len(rows)} numbers may be one point or several on the line: "
            "give each point a row, as in [[x, y]]"
        )
    if rows.ndim == 2 and rows.shape[1] == 3 and rows[:, 2].min() >= 0 and rows[:, 2].any():
        warn(
            f"{name}: the third column is read as z, but may be the weight; "
            "a header x,y,z or x,y,weight, or a mesh, settles it"
        )
    return min(rows.shape[1], 3) if rows.ndim > 1 else 1


def _points_by_position(table: Table, dimension: int | None, *, clip: bool) -> Points:
    filled = table.cells != ""
    counts = filled.shape[1] - filled[:, ::-1].argmax(axis=1)
    filled[:, 0] &= not has_index(table)
    columns = np.flatnonzero(filled.any(axis=0))
    if (counts != counts[0]).any():
        row = int((counts != counts[0]).argmax())
        raise InputError(
            f"{table.name}, line {table.lines[row]}: {counts[row]} entries, "
            f"but line {table.lines[0]} has {counts[0]}"
        )
    rows = table.numbers(columns)
    if dimension == 1 and len(columns) == 2 and table.delimiter == "," and not table.header:
        before, after = ("".join(table.text(column)) for column in columns.tolist())
        if after.isdigit() and "." not in before:
            raise InputError(
                f"{table.name}, line {table.lines[0]}: {shown(','.join(table.cells[0]))} is "
                "ambiguous: one number with a decimal comma, or a point and its weight. "
                "Add the header x, or x,weight"
            )
    points = points_from_rows(rows, dimension, table.name, table.lines, clip=clip)
    counts_rows = len(rows) > 2 and (np.diff(rows[:, 0]) == 1).all() and not has_index(table)
    if points.weights is not None and counts_rows:
        warn(
            f"{table.name}: the first column counts the rows but is read as x, and the last as "
            "the weight; add a header to say what the columns are"
        )
    return points
