"""Point clouds from tables and `.npy` arrays."""

import warnings

import numpy as np

from pdemedian.samples.first_row import has_index, settled
from pdemedian.samples.kinds import Points
from pdemedian.samples.npy import read_npy
from pdemedian.samples.tables import Table, column_role, names_coordinates, read_table
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import InputError, InputWarning
from pdemedian.support.limits import MAX_TABLE_CELLS
from pdemedian.support.text import FilePath, checked_file, nearest, shown

_AXES = ("x", "y", "z")
_ROW_NAMES = ("id", "index", "name", "label", "no", "nr", "#")


def read_points(path: FilePath, dimension: int, *, first_row: str | None = None) -> Points:
    """Read the columns x, y[, z][, weight] of a table or array, for a domain in R^dimension.

    `first_row`, "names" or "data", says what a table's first row is if it reads like `0,1`.
    """
    path = checked_file(path)
    if dimension not in (1, 2, 3):
        raise InputError(f"the dimension of points is 1, 2 or 3, not {shown(dimension)}")
    if path.suffix.lower() == ".npy":
        return points_from_rows(read_npy(path, MAX_TABLE_CELLS), dimension, str(path))
    return table_points(read_table(path, is_header=names_coordinates), dimension, first_row)


def table_points(table: Table, dimension: int, first_row: str | None) -> Points:
    numbered = settled(table, first_row)
    if table.header is None:
        return _points_by_position(numbered, dimension)
    columns = _named_columns(table, table.header, dimension)
    values = dict(zip(columns, table.numbers(list(columns.values())).T, strict=True))
    for axis in _AXES[dimension:]:
        if axis in values and np.ptp(values[axis]) > 0:
            row = int((values[axis] != values[axis][0]).argmax())
            raise InputError(
                f"{table.place(row, columns[axis])}: {axis} varies, but the domain is {dimension}D"
            )
    coordinates = np.column_stack([values[axis] for axis in _AXES[:dimension]])
    return Points(coordinates, values.get("weight"), table.name, table.lines)


def points_from_rows(rows: Floats, dimension: int, name: str, lines: Ints | None = None) -> Points:
    """Rows of `dimension` coordinates, each with a weight after them or none."""
    if rows.size == 0:
        raise InputError(f"{name}: the sample is empty: there are no points")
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


def _expected(dimension: int) -> str:
    return ", ".join(_AXES[:dimension]) + " and an optional weight"


def _points_by_position(table: Table, dimension: int) -> Points:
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


def _named_columns(table: Table, header: list[str], dimension: int) -> dict[str, int]:
    columns: dict[str, int] = {}
    others = []
    for column, name in enumerate(header):
        role = column_role(name)
        if role in columns:
            raise InputError(f"{table.name}: the header names {role} twice")
        if role in (*_AXES, "weight"):
            columns[role] = column
        else:
            others.append(column)
    for axis in _AXES[:dimension]:
        if axis not in columns:
            raise InputError(
                f"{table.name}: the header {shown(header)} has no column {axis}: points in "
                f"{dimension}D need {_expected(dimension)}. If it is a title, start it with #"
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
