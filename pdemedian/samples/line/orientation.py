"""Signs that a table has a histogram in each column, and not in each row."""

import re

import numpy as np

from pdemedian.samples.tables.labels import column_title
from pdemedian.samples.tables.table import Table
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import InputError, warn

_RANGE = re.compile(r"[(\[]?[-\d.]+ ?(?:[-–,]|to) ?[-\d.]+[)\]]?")
_RARE_RUN = 6  # rows; one table in 360 has that many in order by chance


def is_monotone(values: Floats) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and bool((steps > 0).all() or (steps < 0).all())


def question_rows(table: Table, columns: Ints, values: Floats, names: list[str] | None) -> None:
    """Refuse to read `values` by rows against a strong sign, and warn of a weak one.

    `names` are the rows' labels, if they are words: then rows are likely to be samples.
    """
    first, steps = column_title(table, columns[0]), np.diff(values[:, 0])
    if names and len(columns) <= 3 and 2 * len(set(names)) <= len(names):
        warn(
            f"{table.name}: the rows' names repeat, but each row is read as a histogram: pass "
            "--sample-column and --position-column for a long table, or --histograms rows"
        )
        return
    strong, option = False, "--histograms columns"
    if is_monotone(values[:, 0]):
        sign, option = f"{first} looks like positions", f"--position-column {columns[0] + 1}"
        even = len(values) > 3 and np.allclose(steps, steps[0], atol=0)
        strong = even or len(values) >= _RARE_RUN
    elif _are_shares(values.T) and not _are_shares(values[values.any(axis=1)]):
        sign, strong = "the columns are normalised, and the rows are not", bool((values % 1).any())
    elif names and 2 * sum(bool(_RANGE.fullmatch(name)) for name in names) > len(names):
        sign = "the rows are named like bins"
    elif not names and len(values) >= max(10, 3 * len(columns)):
        sign = f"there are {len(values)} rows without names, and only {len(columns)} columns"
    else:
        return
    doubt = (
        f"{table.name}: {sign}: pass {option} if each column is a histogram, or --histograms rows"
    )
    if strong and not names:
        raise InputError(doubt)
    warn(f"{doubt}. It is read by rows")


def _are_shares(rows: Floats) -> bool:
    return any(np.allclose(rows.sum(axis=1), whole, rtol=5e-3) for whole in (1, 100))
