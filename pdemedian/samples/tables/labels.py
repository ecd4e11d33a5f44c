"""Which columns of a table of samples on the line are data, and which are labels."""

import re
from collections.abc import Sequence

import numpy as np

from pdemedian.samples.tables.table import Table
from pdemedian.support.arrays import Ints
from pdemedian.support.errors import InputError
from pdemedian.support.text import choices, known_as, shown

_NOT_DATA = re.compile(
    r"(.*[ _-])?(id|index|no\.?|nr\.?|code|date|year|weights?|totals?|sum|mean|average)"
    r"|#|unnamed: \d+",
    re.IGNORECASE,
)
_ADVICE = "say which columns are data with --columns FIRST LAST"
_IN_COLUMNS = ", or pass --position-column 1 if each other column is a histogram"


def column_title(table: Table, column: int) -> str:
    named = table.header and table.header[column]
    return shown(named) if named else f"column {column + 1}"


def column_index(table: Table, given: str) -> int:
    """The column with this name, or else with this number, counted from 1."""
    header, width = table.header or [], table.cells.shape[1]
    given = known_as(given, header)
    if header.count(given) > 1:
        raise InputError(f"{table.name}: several columns are named {shown(given)}")
    if given in header:
        return header.index(given)
    if given.isdecimal() and 1 <= int(given) <= width:
        return int(given) - 1
    known = f"; {choices(given, header)}" if header else ""
    raise InputError(f"{table.name}: none of its {width} columns is {shown(given)}{known}")


def data_columns(
    table: Table, span: Sequence[str] | None, reserved: Sequence[int], *, bins: bool
) -> Ints:
    """The columns from the first of `span` to the second, or else the one run of numbers.

    A table that could be read in two ways is refused.
    """
    if span is not None:
        first, last = (column_index(table, name) for name in span)
        columns = np.setdiff1d(np.arange(first, last + 1), reserved)
        if not columns.size:
            raise InputError(f"{table.name}: --columns {' '.join(span)} leaves no column of data")
        return columns
    candidates = np.setdiff1d(np.flatnonzero(table.numeric_columns()), reserved)
    if not candidates.size:
        raise InputError(f"{table.name}: no column holds numbers")
    runs = np.split(candidates, np.flatnonzero(np.diff(candidates) > 1) + 1)
    columns = runs[-1]
    # A lone column of numbers that opens the table, before words, is an identifier.
    if len(runs) > 2 or (len(runs) == 2 and (runs[0].tolist() != [0] or len(columns) == 1)):
        between = runs[-2][-1] + 1
        raise InputError(
            f"{table.name}: there are numbers on both sides of {column_title(table, between)}, "
            f"which is not data: {_ADVICE}"
        )
    _refuse_doubtful_ends(table, columns, bins)
    return columns


def _refuse_doubtful_ends(table: Table, columns: Ints, bins: bool) -> None:
    def refuse(column: int, likeness: str) -> None:
        title = column_title(table, column)
        advice = _ADVICE + (_IN_COLUMNS if bins and column == 0 else "")
        raise InputError(f"{table.name}: {title} looks like {likeness}, not like data: {advice}")

    for column in columns if table.header else ():
        name = table.header[column] if table.header else ""
        if _NOT_DATA.fullmatch(name) or (bins and not name) or (not name and column == 0):
            refuse(column, "a label" if name else "a label, as it has no name")
    if len(table.cells) < 3 or len(columns) < 2:
        return
    values = table.numbers(columns, allow_empty=True)
    if columns[0] == 0 and (np.diff(values[:, 0]) == 1).all():
        refuse(columns[0], "a count of the rows")
    if bins and len(columns) > 2 and values.any():
        for end in (0, -1):
            if np.allclose(2 * values[:, end], values.sum(axis=1), rtol=1e-3, atol=0):
                refuse(columns[end], "the total of the other columns")
