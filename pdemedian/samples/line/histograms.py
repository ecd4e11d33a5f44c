"""Samples on the line from a table: histograms, or raw observations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdemedian.samples.kinds import Points, checked_masses
from pdemedian.samples.line.orientation import is_monotone, question_rows
from pdemedian.samples.tables.first_row import first_row_as_header, has_index, settled
from pdemedian.samples.tables.labels import column_index, column_title, data_columns
from pdemedian.samples.tables.table import TOTAL, Table
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.coordinates import real_array
from pdemedian.support.errors import InputError, warn
from pdemedian.support.text import shown


@dataclass(frozen=True, eq=False)
class Histogram:
    """A measure on the line, spread evenly within each of k bins. Not collective.

    Args:
        edges: of shape (k + 1,), increasing, in any unit of length.
        masses: of shape (k,), up to a factor.
        name: for messages and results.

    Example:
        >>> ages = pm.reference.Histogram([0, 18, 65, 100], [20, 60, 20])
    """

    edges: Floats
    masses: Floats
    name: str = "histogram"

    def __post_init__(self) -> None:
        edges = real_array(self.edges, f"{self.name}: the edges")
        masses = real_array(self.masses, f"{self.name}: the masses")
        if masses.ndim != 1 or edges.shape != (masses.size + 1,):
            raise InputError(
                f"{self.name}: {masses.size} bins need {masses.size + 1} edges, not {edges.size}"
            )
        _check_increasing(edges, f"{self.name}: the edges")
        object.__setattr__(self, "edges", edges)
        masses = checked_masses(masses, self.name, lambda k: f"bin {k + 1}")
        object.__setattr__(self, "masses", masses)


@dataclass(frozen=True)
class TableLayout:
    """What the user has said of a table. The fields are the options of `pdemedian line`."""

    observations: str | None = None
    columns: Sequence[str] | None = None
    first_row: str | None = None
    weight_column: str | None = None
    edges: Sequence[float] | None = None
    positions: Sequence[float] | None = None
    first: int | None = None
    histograms: str | None = None
    position_column: str | None = None
    sample_column: str | None = None
    mass_column: str | None = None

    @property
    def is_long(self) -> bool:
        return self.sample_column is not None or self.mass_column is not None

    @property
    def in_columns(self) -> bool:
        return "columns" in (self.observations, self.histograms) or self.position_column is not None


@dataclass(frozen=True)
class LineSamples:
    samples: list[Histogram | Points]
    weights: Floats | None
    notes: list[str]  # every choice made in reading, to tell the user


@np.errstate(over="ignore", invalid="ignore")  # the checks for totals sum counts of any size
def wide_samples(whole: Table, layout: TableLayout, *, all_numbers: bool = False) -> LineSamples:
    """A sample from each row or column. With `all_numbers`, no column is taken for a label."""
    _check_layout(layout)
    table, index = with_header(whole, layout)
    given = layout.position_column if layout.in_columns else layout.weight_column
    aside = [] if given is None else [column_index(table, given)]
    bins_across = layout.observations is None and not layout.in_columns
    span = layout.columns or (("1", str(table.cells.shape[1])) if all_numbers else None)
    columns = data_columns(table, span, aside + index, bins=bins_across)
    labels = np.setdiff1d(np.arange(table.cells.shape[1]), [*columns, *aside])
    content = "observations" if layout.observations else "bins" if bins_across else "histograms"
    notes = [
        f"{content}: {len(columns)} columns, "
        f"{column_title(table, columns[0])} to {column_title(table, columns[-1])}",
        "labels, not data: " + (", ".join(column_title(table, k) for k in labels) or "none"),
    ]
    values = table.numbers([*columns, *aside], allow_empty=layout.observations is not None)
    values, beside = values[:, : len(columns)], values[:, -1] if aside else None
    weights, positions = (None, beside) if layout.in_columns else (beside, None)
    if layout.observations is None:
        _check_counts(table, columns, values, layout)
        _check_orientation(table, columns, labels, values, layout)
    if layout.in_columns:
        values = values.T
        names = [(table.header and table.header[k]) or f"column {k + 1}" for k in columns]
        places, titles = [column_title(table, k) for k in columns], np.array(names)[:, None]
    else:
        names, titles = _row_names(table, labels), table.cells[:, labels]
        places = [f"line {at} ({shown(name)})" for at, name in zip(table.lines, names, strict=True)]

    kept, skipped = _usable(values, titles, places, layout)
    notes += [f"skipped {places[row]}: {reason}" for row, reason in skipped.items()]
    if not kept:
        raise InputError(f"{table.name}: no sample has any mass")

    samples: list[Histogram | Points]
    if layout.observations:
        samples = [Points(values[i][~np.isnan(values[i])], name=names[i]) for i in kept]
    elif layout.edges is not None:
        edges = _spaced(layout.edges, values.shape[1] + 1, "--edges")
        notes.append(f"mass is spread evenly in each bin, from {edges[0]:g} to {edges[-1]:g}")
        samples = [Histogram(edges, values[i], names[i]) for i in kept]
    else:
        if layout.first_row == "positions":
            positions = whole.numbers(columns)[0]
            _check_increasing(positions, f"{whole.name}, line {whole.lines[0]}: the positions")
        elif positions is not None:
            rising = positions if positions[0] < positions[-1] else positions[::-1]
            _check_increasing(rising, f"{table.name}: --position-column, read up or down,")
        positions, note = _positions(positions, values.shape[1], layout)
        notes.append(note)
        samples = [Points(positions, values[i], names[i]) for i in kept]
    return LineSamples(samples, None if weights is None else weights[kept], notes)


def _check_layout(layout: TableLayout) -> None:
    placings = [layout.observations, layout.edges, layout.positions, layout.position_column]
    if sum(given is not None for given in placings) + (layout.first_row == "positions") > 1:
        raise InputError(
            "give only one of --observations, --edges, --positions, --position-column "
            "and --first-row positions"
        )
    if layout.observations and layout.histograms:
        raise InputError("give only one of --observations and --histograms")
    if layout.in_columns and layout.weight_column is not None:
        raise InputError("--weight-column needs one sample per row: pass --weights")
    if layout.in_columns and (layout.first_row == "positions" or layout.histograms == "rows"):
        raise InputError(
            "histograms in rows take --first-row positions, and those in columns --position-column"
        )


def with_header(table: Table, layout: TableLayout) -> tuple[Table, list[int]]:
    """The table without a first row of names or positions, and the index column under it."""
    if layout.first_row in ("names", "positions"):
        if table.header is not None:
            raise InputError(
                f"{table.name}: has a header of words above line {table.lines[0]}, "
                "which is found without --first-row"
            )
        return first_row_as_header(table), []
    by_rows = not (layout.observations or layout.in_columns)
    # `_check_counts` questions every rising first row of bins.
    if table.header or layout.first_row or (by_rows and table.cells[0, 0]):
        return table, []
    table = settled(table, None, "pass --first-row names or --first-row sample")
    return table, [0] * has_index(table)


def _row_names(table: Table, labels: Ints) -> list[str]:
    """From the first label column of words, or else of numbers."""
    numeric = table.numeric_columns()
    filled = [k for k in labels if any(table.text(k))]
    texts = table.text(min(filled, key=lambda k: numeric[k])) if filled else [""] * len(table.lines)
    return [text or f"line {line}" for text, line in zip(texts, table.lines, strict=True)]


def _check_counts(table: Table, columns: Ints, values: Floats, layout: TableLayout) -> None:
    rising = len(columns) > 1 and len(values) > 1 and (np.diff(values[0]) > 0).all()
    if rising and table.header is None and layout.first_row is None and not layout.in_columns:
        raise InputError(
            f"{table.name}, line {table.lines[0]}: these increasing numbers may be a header or a "
            "sample: pass --first-row positions, --first-row names or --first-row sample"
        )
    if (values < 0).any():
        row, column = np.argwhere(values < 0)[0]
        raise InputError(
            f"{table.place(row, columns[column])}: the count {values[row, column]:g} is negative; "
            "for raw observations pass --observations"
        )


def _check_orientation(
    table: Table, columns: Ints, labels: Ints, values: Floats, layout: TableLayout
) -> None:
    if not layout.in_columns:
        if not (layout.histograms or layout.weight_column or layout.first_row == "positions"):
            numeric = table.numeric_columns()
            worded = any(not numeric[k] and any(table.text(k)) for k in labels)
            question_rows(table, columns, values, _row_names(table, labels) if worded else None)
    elif layout.columns is None and is_monotone(values[:, 0]):
        raise InputError(
            f"{table.name}: {column_title(table, columns[0])} may be positions or a histogram: "
            "pass it as --position-column, or say which columns are data with --columns FIRST LAST"
        )
    else:
        last = f"{table.name}, line {table.lines[-1]}"
        if any(map(TOTAL.fullmatch, table.cells[-1, labels])):
            raise InputError(f"{last}: a row of totals would count as a bin: remove it")
        if len(values) > 2 and np.allclose(2 * values[-1], values.sum(axis=0), rtol=1e-3, atol=0):
            warn(f"{last} looks like a row of totals, but counts as a bin")


def _usable(
    values: Floats, labels: NDArray[Any], places: list[str], layout: TableLayout
) -> tuple[list[int], dict[int, str]]:
    """The samples to keep, and why each of the others is skipped."""
    skipped: dict[Any, str]
    if layout.observations:
        skipped = dict.fromkeys(np.flatnonzero(np.isnan(values).all(axis=1)), "no observations")
    else:
        skipped = dict.fromkeys(np.flatnonzero(~values.any(axis=1)), "all its bins are zero")
        sums = np.isclose(2 * values, values.sum(axis=0), rtol=1e-3, atol=0).all(axis=1)
        for row in np.flatnonzero(values.any(axis=1)):
            named = any(map(TOTAL.fullmatch, labels[row]))
            if named and sums[row]:
                skipped[row] = "it is the total of the other rows"
            elif named or (sums[row] and len(values) > 2):
                warn(f"{places[row]} looks like a row of totals, but counts as a sample")
    return [row for row in range(len(values)) if row not in skipped], skipped


def _positions(positions: Floats | None, count: int, layout: TableLayout) -> tuple[Floats, str]:
    """Those that the table holds, or else those of the options, and a note on them."""
    if layout.positions is not None:
        positions = _spaced(layout.positions, count, "--positions")
    if positions is None:
        return np.arange(count, dtype=float), (
            f"each bin's mass sits at one of the points 0 to {count - 1}, so distances are "
            "in bins; --positions or --edges sets other places"
        )
    return positions, f"each bin's mass sits at a point, from {positions[0]:g} to {positions[-1]:g}"


def _spaced(given: Sequence[float], count: int, option: str) -> Floats:
    """All `count` numbers, or evenly spaced ones from the first and the last."""
    if len(given) not in (2, count):
        raise InputError(
            f"{option} needs {count} numbers for this table, or the first and the last, "
            f"not {len(given)}"
        )
    _check_increasing(np.array(given), option)
    return np.array(given) if len(given) == count else np.linspace(given[0], given[1], count)


def _check_increasing(values: Floats, what: str) -> None:
    if not np.isfinite(values).all() or (np.diff(values) <= 0).any():
        raise InputError(f"{what} must be finite and increase")
