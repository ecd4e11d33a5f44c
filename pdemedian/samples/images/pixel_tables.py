"""Tables of pixel values, without their titles and the labels of their rows and columns."""

import re
from dataclasses import replace
from numbers import Real

import numpy as np

from pdemedian.samples.line.orientation import is_monotone
from pdemedian.samples.rasters import Raster
from pdemedian.samples.tables.first_row import first_row_as_header, has_index, settled
from pdemedian.samples.tables.layout import NOT_A_NUMBER
from pdemedian.samples.tables.numerals import NUMERAL
from pdemedian.samples.tables.table import TOTAL, Table
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError, warn
from pdemedian.support.text import shown

_LEAST_SIDE = 8  # twice the numbers of a point
_LONGEST_SIDE = 4  # times the shorter one


def looks_like_pixels(table: Table) -> bool:
    """A narrower block may be points with spare columns, or with a row for each coordinate."""
    short, long = sorted(table.cells.shape)
    is_bare = table.header is None or _is_title(table.header)
    return is_bare and short >= _LEAST_SIDE and long <= _LONGEST_SIDE * short


def table_raster(table: Table, first_row: str | None, no_data: float | None) -> Raster:
    if not set(NOT_A_NUMBER).isdisjoint(table.header or []):
        raise InputError(f"{table.name}: {shown(table.header)} is no header, and no row of numbers")
    if table.header and _is_title(table.header):
        warn(f"{table.name}: {shown(' '.join(table.header).strip())} was skipped as a title")
        table = replace(table, header=None)
    if table.cells.shape[1] > 1 and TOTAL.fullmatch((table.header or table.cells[0])[-1]):
        warn(f"{table.name}: the last column was skipped as totals")
        table = replace(table, cells=table.cells[:, :-1], header=table.header and table.header[:-1])
    is_pivot = table.header is None and _labels_columns(table, first_row)
    table = first_row_as_header(table) if is_pivot else settled(table, first_row)
    is_labelled = is_pivot or has_index(table) or _labels_rows(table)
    cells = table.cells
    if isinstance(no_data, Real) and np.isnan(float(no_data)):
        # A pivot table leaves empty what it has no value for.
        absent = (*NOT_A_NUMBER, "") if is_labelled else NOT_A_NUMBER
        cells = np.where(np.isin(cells, absent), "0", cells)
    values = replace(table, cells=cells).numbers(np.arange(is_labelled, cells.shape[1]))
    notes = []
    if not is_labelled:
        _question_first_column(table, values)
    elif (labels := _numbers(table.text(0))) is not None and len(labels) > 2:
        across = _numbers((table.header or [])[1:])
        if not all(_is_even(one) for one in (labels, across) if one is not None and len(one) > 2):
            warn(f"{table.name}: its labels are not evenly spaced, but its pixels are taken to be")
        notes = [f"{table.name}: the labels are left out, and give the pixels no place or size"]
    return Raster(values[None], {"notes": notes})


def _is_title(header: list[str]) -> bool:
    return 2 * sum(map(bool, header)) < len(header) and not header[-1]


def _numbers(cells: list[str]) -> Floats | None:
    """Only to judge labels by."""
    try:
        return np.array([cell.replace(",", ".").replace("−", "-") for cell in cells], dtype=float)
    except ValueError:
        return None


def _is_even(values: Floats) -> bool:
    steps = np.diff(values)
    return is_monotone(values) and np.allclose(steps, steps.mean(), rtol=0.1, atol=0)


def _is_word(cell: str) -> bool:
    return bool(re.match(r"[^\w#]*[^\W\d]", cell)) and cell not in NOT_A_NUMBER


def _is_ordered(cells: list[str]) -> bool:
    return (numbers := _numbers(cells)) is not None and is_monotone(numbers)


def _labels_columns(table: Table, first_row: str | None) -> bool:
    """Whether the first row is a pivot table's: a word or nothing, and then positions."""
    corner, *across = table.cells[0]
    down = table.text(0)[1:]
    if first_row is not None or (corner and not _is_word(corner)):
        return first_row == "names" and _is_word(corner)
    if _is_ordered(across) and (_is_ordered(down) or all(map(_is_word, down))):
        return True
    if corner:
        raise InputError(
            f"{table.place(0, 0)}: {shown(corner)} is not a number. If the first row and column "
            'are labels, pass --first-row names (first_row = "names" in a problem file or Python)'
        )
    return False


def _labels_rows(table: Table) -> bool:
    """Whether the first column is words, or positions under a name unlike the others."""
    column = table.text(0)
    if len(column) > 1 and table.cells.shape[1] > 1 and all(map(_is_word, column)):
        return True
    return _is_named_apart(table) and _is_ordered(column)


def _is_named_apart(table: Table) -> bool:
    first, *others = (NUMERAL.sub("", name) for name in table.header or [""])
    return len(others) > 1 and len(set(others)) == 1 and first != others[0]


def _question_first_column(table: Table, values: Floats) -> None:
    if len(values) < 3 or (values.shape[1] > 1 and _is_even(values[1:, 1])):
        return  # in a ramp, every column is in order
    if (np.diff(values[:, 0]) == 1).all():
        sign = "counts the rows"
    elif (
        _is_named_apart(table)
        or _is_even(values[1:, 0])
        or (table.header and is_monotone(values[:, 0]))
    ):
        sign = "looks like labels"
    else:
        return
    warn(
        f"{table.name}: the first column {sign}, but is read as pixels; "
        "a column of labels needs a header whose first cell is empty"
    )
