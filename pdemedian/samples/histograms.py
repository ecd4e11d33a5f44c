"""Samples on the line from a table: histograms, or raw observations."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdemedian.samples.kinds import Points, checked_masses
from pdemedian.samples.line_columns import column_index, column_title, data_columns
from pdemedian.samples.tables import Table, read_table
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.coordinates import real_array
from pdemedian.support.errors import InputError, InputWarning
from pdemedian.support.text import FilePath, shown

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|all):?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Histogram:
    """`masses` (k), up to a factor, each spread evenly between two increasing `edges` (k + 1)."""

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


@dataclass(frozen=True)
class LineSamples:
    samples: list[Histogram | Points]
    weights: Floats | None
    notes: list[str]  # every choice made in reading, to tell the user


def read_line_samples(path: FilePath, layout: TableLayout) -> LineSamples:
    _check_layout(layout)
    whole = read_table(path)
    table = _without_first_row(whole) if layout.first_row in ("names", "positions") else whole
    weighing = [] if layout.weight_column is None else [column_index(table, layout.weight_column)]
    columns = data_columns(table, layout.columns, weighing, bins=layout.observations is None)
    labels = np.setdiff1d(np.arange(table.cells.shape[1]), [*columns, *weighing])
    notes = [
        f"{'observations' if layout.observations else 'bins'}: {len(columns)} columns, "
        f"{column_title(table, columns[0])} to {column_title(table, columns[-1])}",
        "labels, not data: " + (", ".join(column_title(table, k) for k in labels) or "none"),
    ]
    values = table.numbers([*columns, *weighing], allow_empty=layout.observations is not None)
    values, weights = values[:, : len(columns)], values[:, -1] if weighing else None
    if layout.observations == "columns":
        values = values.T
        names = [(table.header and table.header[k]) or f"column {k + 1}" for k in columns]
        places = [column_title(table, k) for k in columns]
    else:
        names = _row_names(table, labels)
        places = [f"line {at} ({shown(name)})" for at, name in zip(table.lines, names, strict=True)]
    if layout.observations is None:
        _check_counts(table, columns, values, layout)

    kept, skipped = _usable(values, table.cells[:, labels], places, layout)
    notes += [f"skipped {places[row]}: {reason}" for row, reason in skipped.items()]
    if not kept:
        raise InputError(f"{table.name}: no sample has any mass")
    if layout.first is not None and layout.first > len(kept):
        raise InputError(f"{table.name}: --first {layout.first}, but {len(kept)} samples have mass")
    kept = kept[: layout.first]

    samples: list[Histogram | Points]
    if layout.observations:
        samples = [Points(values[i][~np.isnan(values[i])], name=names[i]) for i in kept]
    elif layout.edges is not None:
        edges = _spaced(layout.edges, len(columns) + 1, "--edges")
        notes.append(f"mass is spread evenly in each bin, from {edges[0]:g} to {edges[-1]:g}")
        samples = [Histogram(edges, values[i], names[i]) for i in kept]
    else:
        positions, note = _positions(whole, columns, layout)
        notes.append(note)
        samples = [Points(positions, values[i], names[i]) for i in kept]
    return LineSamples(samples, None if weights is None else weights[kept], notes)


def _check_layout(layout: TableLayout) -> None:
    placings = [layout.observations, layout.edges, layout.positions]
    if sum(given is not None for given in placings) + (layout.first_row == "positions") > 1:
        raise InputError(
            "give only one of --observations, --edges, --positions and --first-row positions"
        )
    if layout.observations == "columns" and layout.weight_column is not None:
        raise InputError("--weight-column needs one sample per row: pass --weights")
    if layout.first is not None and layout.first < 1:
        raise InputError(f"--first must be 1 or more, not {layout.first}")


def _without_first_row(table: Table) -> Table:
    if table.header is not None:
        raise InputError(
            f"{table.name}: has a header of words above line {table.lines[0]}, "
            "which is found without --first-row"
        )
    if len(table.cells) < 2:
        raise InputError(f"{table.name}: has a header but no data")
    header = table.cells[0].tolist()
    return replace(table, header=header, cells=table.cells[1:], lines=table.lines[1:])


def _row_names(table: Table, labels: Ints) -> list[str]:
    """From the first label column of words, or else of numbers."""
    numeric = table.numeric_columns()
    filled = [k for k in labels if any(table.text(k))]
    texts = table.text(min(filled, key=lambda k: numeric[k])) if filled else [""] * len(table.lines)
    return [text or f"line {line}" for text, line in zip(texts, table.lines, strict=True)]


def _check_counts(table: Table, columns: Ints, values: Floats, layout: TableLayout) -> None:
    rising = len(columns) > 1 and len(values) > 1 and (np.diff(values[0]) > 0).all()
    if rising and table.header is None and layout.first_row is None:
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
            named = any(map(_TOTAL.fullmatch, labels[row]))
            if named and sums[row]:
                skipped[row] = "it is the total of the other rows"
            elif named or (sums[row] and len(values) > 2):
                message = f"{places[row]} looks like a row of totals, but counts as a sample"
                warnings.warn(message, InputWarning, stacklevel=3)
    return [row for row in range(len(values)) if row not in skipped], skipped


def _positions(whole: Table, columns: Ints, layout: TableLayout) -> tuple[Floats, str]:
    if layout.first_row == "positions":
        positions = whole.numbers(columns)[0]
        _check_increasing(positions, f"{whole.name}, line {whole.lines[0]}: the positions")
    elif layout.positions is not None:
        positions = _spaced(layout.positions, len(columns), "--positions")
    else:
        return np.arange(len(columns), dtype=float), (
            f"each bin's mass sits at one of the points 0 to {len(columns) - 1}, so distances are "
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
