"""A first row of numbers that may be the names of the columns, such as pandas' `0,1`."""

import re
from dataclasses import replace

import numpy as np

from pdemedian.samples.tables.table import Table
from pdemedian.support.errors import InputError, warn
from pdemedian.support.text import shown

FIRST_ROWS = ("names", "data")
_ADVICE = (
    "pass --first-row names or --first-row data "
    '(first_row = "names" or "data" in a problem file or in Python)'
)
_WHOLE_NUMBER = re.compile(r"^[-+]?\d*$", re.MULTILINE)


def first_row_as_header(table: Table) -> Table:
    if len(table.cells) < 2:
        raise InputError(f"{table.name}: has a header but no data")
    header = table.cells[0].tolist()
    return replace(table, header=header, cells=table.cells[1:], lines=table.lines[1:])


def has_index(table: Table) -> bool:
    """Whether the first column labels the rows: pandas and R give it no name."""
    return table.header is not None and not table.header[0]


def settled(table: Table, first_row: str | None, advice: str = _ADVICE) -> Table:
    """The table, with a first row of numbers as its header if that row holds names."""
    if first_row not in (None, *FIRST_ROWS):
        raise InputError(f'first_row must be "names" or "data", not {shown(first_row)}')
    if table.header is not None or first_row == "data" or len(table.cells) < 2:
        return table
    names = [cell for cell in table.cells[0] if cell]
    above_index = not table.cells[0, 0] and (table.cells[1:, 0] != "").all()
    row = f"{table.name}, line {table.lines[0]}: {shown(table.delimiter.join(names))}"
    if first_row == "names":
        # One flag serves all files of a command, and must not cost the others a point.
        if not (above_index or "".join(names).isdecimal()):
            raise InputError(f"{row} is data, but the first row is said to hold names")
        return first_row_as_header(table)
    start = int(names[0] == "1")
    if names != [str(start + k) for k in range(len(names))]:
        return table
    if above_index:
        return first_row_as_header(table)
    # Programs write every float with a decimal mark, so such a column has no bare 0 or 1.
    below = ("\n".join(table.cells[1:, k]) for k in np.flatnonzero(table.cells[0] != ""))
    floats = sum(not _WHOLE_NUMBER.search(column) for column in below)
    doubt = f"{row} may number the columns, as pandas does, or be data: {advice}"
    if start == 0 and (floats > 1 or len(names) > 4):
        raise InputError(doubt)
    if start == 0 or floats > 1:
        warn(f"{doubt}. It is read as data")
    return table
