"""Point clouds from tables and arrays."""

import warnings

import numpy as np

from pdemedian.samples.arrays import ARRAY_SUFFIXES, read_array
from pdemedian.samples.first_row import has_index, settled
from pdemedian.samples.geography import globe_points
from pdemedian.samples.kinds import Points
from pdemedian.samples.tables import (
    Table,
    column_role,
    is_geographic,
    names_coordinates,
    read_table,
)
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.coordinates import positive_number
from pdemedian.support.errors import InputError, InputWarning
from pdemedian.support.limits import MAX_TABLE_CELLS
from pdemedian.support.text import FilePath, checked_file, nearest, shown

_AXES = ("x", "y", "z")
_ANGLES = ("longitude", "latitude")
_ROW_NAMES = ("id", "index", "name", "label", "no", "nr", "#")


def read_points(
    path: FilePath,
    dimension: int | None = None,
    *,
    first_row: str | None = None,
    variable: str | None = None,
    radius: float = 1.0,
) -> Points:
    """Read the columns x, y[, z][, weight] of a table or array, for a domain in R^dimension.

    With no `dimension`, the header or the number of columns gives it. Columns of longitude and
    latitude, in degrees, give points on the sphere of this `radius` about the origin. `variable`
    names one array of several. `first_row`, "names" or "data", says what a table's first row is
    if it reads like `0,1`. Raises InputError if the file is damaged or ambiguous.
    """
    path = checked_file(path)
    if dimension not in (None, 1, 2, 3):
        raise InputError(f"the dimension of points is 1, 2 or 3, not {shown(dimension)}")
    radius = positive_number(radius, f"{path}: radius")
    if path.suffix.lower() in ARRAY_SUFFIXES:
        return points_from_rows(read_array(path, MAX_TABLE_CELLS, variable), dimension, str(path))
    return table_points(read_table(path, is_header=names_coordinates), dimension, first_row, radius)


def table_points(
    table: Table, dimension: int | None, first_row: str | None, radius: float = 1.0
) -> Points:
    numbered = settled(table, first_row)
    if table.header is None:
        return _points_by_position(numbered, dimension)
    roles = list(map(column_role, table.header))
    on_globe = is_geographic(roles) and dimension in (None, 3)
    dimension = 3 if on_globe else dimension
    dimension = dimension or (3 if "z" in roles else 1 if "x" in roles and "y" not in roles else 2)
    columns = _named_columns(table, table.header, dimension, on_globe=on_globe)
    values = dict(zip(columns, table.numbers(list(columns.values())).T, strict=True))
    if on_globe:
        return globe_points(table, columns, values, radius)
    for axis in _AXES[dimension:]:
        if axis in values and np.ptp(values[axis]) > 0:
            row = int((values[axis] != values[axis][0]).argmax())
            raise InputError(
                f"{table.place(row, columns[axis])}: {axis} varies, but the domain is {dimension}D"
            )
    coordinates = np.column_stack([values[axis] for axis in _AXES[:dimension]])
    return Points(coordinates, values.get("weight"), table.name, table.lines)


def points_from_rows(
    rows: Floats, dimension: int | None, name: str, lines: Ints | None = None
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
            f"{name}: points in {dimension}D need the columns {_expected(dimension)}, "
            f"but this has {found}"
        )
    weights = rows[:, dimension] if rows.shape[1] > dimension else None
    return Points(rows[:, :dimension], weights, name, lines)


def _own_dimension(rows: Floats, name: str) -> int:
    """With no domain, up to three columns are coordinates."""
    if rows.ndim == 1 and 2 <= len(rows) <= 4:
        raise InputError(
            f"{name}: {len(rows)} numbers may be one point or several on the line: "
            "give each point a row, as in [[x, y]]"
        )
    if rows.ndim == 2 and rows.shape[1] == 3 and rows[:, 2].min() >= 0 and rows[:, 2].any():
        warnings.warn(
            f"{name}: the third column is read as z, but may be the weight; "
            "a header x,y,z or x,y,weight, or a mesh, settles it",
            InputWarning,
            stacklevel=4,
        )
    return min(rows.shape[1], 3) if rows.ndim > 1 else 1


def _expected(dimension: int) -> str:
    return ", ".join(_AXES[:dimension]) + " and an optional weight"


def _points_by_position(table: Table, dimension: int | None) -> Points:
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
    points = points_from_rows(rows, dimension, table.name, table.lines)
    counts_rows = len(rows) > 2 and (np.diff(rows[:, 0]) == 1).all() and not has_index(table)
    if points.weights is not None and counts_rows:
        warnings.warn(
            f"{table.name}: the first column counts the rows but is read as x, and the last as "
            "the weight; add a header to say what the columns are",
            InputWarning,
            stacklevel=3,
        )
    return points


def _named_columns(
    table: Table, header: list[str], dimension: int, *, on_globe: bool
) -> dict[str, int]:
    axes = _ANGLES if on_globe else _AXES
    columns: dict[str, int] = {}
    others = []
    for column, name in enumerate(header):
        role = column_role(name)
        if role in columns:
            raise InputError(f"{table.name}: the header names {role} twice")
        if role in (*axes, "weight"):
            columns[role] = column
        else:
            others.append(column)
    for axis in axes[:dimension]:
        if axis not in columns:
            advice = "If it is a title, start it with #"
            if is_geographic(list(map(column_role, header))):
                advice = "Longitudes and latitudes need a sphere, or no mesh"
            raise InputError(
                f"{table.name}: the header {shown(header)} has no column {axis}: points in "
                f"{dimension}D need {_expected(dimension)}. {advice}"
            )
    numeric = table.numeric_columns()
    for column in others:
        name = header[column]
        filled = table.cells[:, column] != ""
        if not name and column > min(columns.values()) and filled.any():
            raise InputError(
                f"{table.place(int(filled.argmax()), column)}: an entry with no name in the "
                "header. Name every column, and put semicolons or tabs between numbers that "
                "have decimal commas"
            )
        if name and numeric[column] and "weight" not in columns:
            _question_unused(table.name, name)
    return columns


def _question_unused(file: str, name: str) -> None:
    """A column of numbers that is left out may have been meant as the weights."""
    if name.casefold() in _ROW_NAMES:
        return
    if nearest(column_role(name), ["weight"], cutoff=0.7):
        raise InputError(f"{file}: unknown column {shown(name)}: did you mean 'weight'?")
    warnings.warn(
        f"{file}: the column {shown(name)} is not used and all points weigh the same; "
        "name it weight if it holds their masses",
        InputWarning,
        stacklevel=4,
    )
