"""Which columns of a table are the coordinates of points, and which their weights."""

import re
from collections.abc import Sequence

import numpy as np

from pdemedian.samples.tables.labels import column_index, column_title
from pdemedian.samples.tables.layout import NOT_A_NUMBER
from pdemedian.samples.tables.table import TOTAL, Table, column_role, is_geographic
from pdemedian.support.errors import InputError, warn
from pdemedian.support.text import folded, nearest, shown

AXES = ("x", "y", "z")
_ANGLES = ("longitude", "latitude")
_ROW_NAMES = ("id", "index", "name", "label", "no", "nr", "#")
_COLUMNS = "--columns (columns = in a problem file or in Python)"
_SAID = re.compile(r"(?:(x|y|z|lon|lat|weight)=)?(.*)", re.DOTALL)
_HINTS = {
    "longitude": r"longitude|(?<![a-z])(lon|long|lng)(?![a-z])",
    "latitude": r"latitude|(?<![a-z])lat(?![a-z])",
    "z": r"(?<![a-z])z(?![a-z])|^.z$",
}

Columns = tuple[dict[str, int], list[int]]  # by coordinate, and those of the weights


def expected(dimension: int) -> str:
    return ", ".join(AXES[:dimension]) + " and an optional weight"


def has_all(row: list[str], columns: Sequence[str | int] | None) -> bool:
    """Whether `row` has the chosen names. Numbers may be no names, and do not count."""
    names = {folded(name) for _, name in _said(columns or []) if not name.isdecimal()}
    return bool(names) and names <= set(map(folded, row))


def chosen_columns(
    table: Table, columns: Sequence[str | int], dimension: int | None, *, stack: bool
) -> Columns:
    """From X Y [Z] [WEIGHT], each of which may say its role, as in z=depth."""
    said = sorted(_said(columns), key=lambda pair: pair[0] == "weight")
    found = [column_index(table, name) for _, name in said]
    if len(set(found)) < len(found):
        raise InputError(f"{table.name}: {_COLUMNS} names a column twice")
    titles = [folded(table.header[k]) if table.header else "" for k in found]
    hints = [next((x for x in _HINTS if re.search(_HINTS[x], title)), "") for title in titles]
    roles = [column_role(role) for role, _ in said]
    firsts = [role or hint for role, hint in zip(roles[:2], hints, strict=False)]
    if set(firsts) == set(_ANGLES) and dimension in (None, 3):
        order = firsts
    elif set(firsts) == set(_ANGLES) and not set(roles[:2]).issubset(AXES):
        raise InputError(f"{table.name}: longitudes and latitudes need a sphere, or no mesh")
    else:
        has_z = (
            "z" in roles
            or hints[2:3] == ["z"]
            or (len(found) > 3 and not (stack or roles[2] == "weight"))
        )
        order = list(AXES[: dimension or 2 + has_z])
        is_open = len(found) == 3 and not (dimension or has_z or stack or roles[2])
        if is_open and column_role(titles[2]) != "weight":
            name = said[2][1]
            message = f"{table.name}: {column_title(table, found[2])} is read as the weight"
            message += f", but may be z: write weight={name} or z={name}"
            warn(message)
    free = iter([role for role in order if role not in roles])
    roles = [role or next(free, "weight") for role in roles]
    axes = {role: k for role, k in zip(roles, found, strict=True) if role != "weight"}
    weights = [k for role, k in zip(roles, found, strict=True) if role == "weight"]
    is_whole = axes.keys() in (set(order), {"x"} if dimension is None else None, set(AXES))
    if not is_whole or len(axes) + len(weights) < len(found) or (len(weights) > 1 and not stack):
        raise InputError(
            f"{table.name}: {_COLUMNS} must name {', '.join(order)} and at most one weight, or "
            f"with --stack a weight for each sample, not {shown(columns)}"
        )
    return axes, weights or (_stacked(table, found) if stack else [])


def named_columns(table: Table, dimension: int | None, *, stack: bool) -> Columns:
    """By the header alone. With `stack`, every other column of numbers is a sample's weights."""
    header = table.header or []
    roles = list(map(column_role, header))
    on_globe = is_geographic(roles) and dimension in (None, 3)
    dimension = dimension or (3 if "z" in roles else 1 if "x" in roles and "y" not in roles else 2)
    axes = _ANGLES if on_globe else AXES
    columns = {role: k for k, role in enumerate(roles) if role in (*axes, "weight")}
    for role in columns:
        if roles.count(role) > 1:
            raise InputError(f"{table.name}: the header names {role} twice")
    for axis in axes if on_globe else axes[:dimension]:
        if axis not in columns:
            advice = f"If it is a title, start it with #; {_COLUMNS} chooses other names"
            if is_geographic(roles):
                advice = "Longitudes and latitudes need a sphere, or no mesh"
            raise InputError(
                f"{table.name}: the header {shown(header)} has no column {axis}: points in "
                f"{dimension}D need {expected(dimension)}. {advice}"
            )
    for column in range(min(columns.values()), len(header)):
        if not header[column] and (filled := table.cells[:, column] != "").any():
            raise InputError(
                f"{table.place(int(filled.argmax()), column)}: an entry with no name in the "
                "header. Name every column, and put semicolons or tabs between numbers that "
                "have decimal commas"
            )
    weight = columns.pop("weight", None)
    if stack:
        return columns, _stacked(table, list(columns.values()))
    if weight is None:
        for column in _other_numbers(table, list(columns.values())):
            _question_unused(table.name, header[column])
    return columns, [] if weight is None else [weight]


def _said(columns: Sequence[str | int]) -> list[tuple[str, str]]:
    """The role, if one is given, and the name of each."""
    if not isinstance(columns, list | tuple):
        raise InputError(f"columns must be a list of names or numbers, not {shown(columns)}")
    return [_SAID.findall(str(column))[0] for column in columns]


def _other_numbers(table: Table, taken: list[int]) -> list[int]:
    """The columns of numbers that are not `taken`, and do not label the rows."""
    return [
        k
        for k in np.flatnonzero(table.numeric_columns()).tolist()
        if k not in taken and not (table.header and folded(table.header[k]) in ("", *_ROW_NAMES))
    ]


def _stacked(table: Table, taken: list[int]) -> list[int]:
    found = _other_numbers(table, taken)
    for k, name in enumerate(table.header or []):
        if k in found and TOTAL.fullmatch(name):
            doubt = "looks like a total, but counts as a sample"
        elif name and k not in (*found, *taken) and set(table.text(k)) <= {"", *NOT_A_NUMBER}:
            doubt = "has no numbers, and is left out"
        else:
            continue
        warn(f"{table.name}: the column {shown(name)} {doubt}; {_COLUMNS} chooses the samples")
    return found


def _question_unused(file: str, name: str) -> None:
    """A column of numbers that is left out may have been meant as the weights."""
    if nearest(column_role(name), ["weight"], cutoff=0.7):
        raise InputError(f"{file}: unknown column {shown(name)}: did you mean 'weight'?")
    warn(
        f"{file}: the column {shown(name)} is not used and all points weigh the same; "
        f"if it holds their masses, name it weight or choose it with {_COLUMNS}"
    )
