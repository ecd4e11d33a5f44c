"""Samples on the line from a long table, whose every row is one point of one sample."""

import unicodedata

import numpy as np

from pdemedian.samples.kinds import Points
from pdemedian.samples.line.histograms import Histogram, LineSamples, TableLayout, with_header
from pdemedian.samples.tables.labels import column_index, column_title
from pdemedian.samples.tables.table import TOTAL, Table
from pdemedian.support.arrays import Ints
from pdemedian.support.errors import InputError, warn
from pdemedian.support.text import folded, shown


def long_samples(whole: Table, layout: TableLayout) -> LineSamples:
    """The samples in the order of their first rows. With no sample column, there is one."""
    table, index = with_header(whole, layout)
    columns = _columns(table, layout, index)
    numbers = {role: column for role, column in columns.items() if role != "sample"}
    values = dict(zip(numbers, table.numbers(list(numbers.values())).T, strict=True))
    notes = [", ".join(f"{role}: {column_title(table, k)}" for role, k in columns.items())]
    samples: list[Histogram | Points] = []
    weights = []
    for name, rows in _groups(table, columns.get("sample")):
        masses = values["mass"][rows] if "mass" in values else None
        if masses is not None and not masses.any():
            notes.append(f"skipped {shown(name)}: all its masses are zero")
            continue
        if TOTAL.fullmatch(name):
            warn(f"{table.name}: {shown(name)} looks like a total, but counts as a sample")
        try:
            samples.append(Points(values["position"][rows], masses, name, table.lines[rows]))
        except InputError as error:
            raise InputError(f"{table.name}, {error}") from None
        if "weight" in values:
            own = values["weight"][rows]
            if (differs := own != own[0]).any():
                raise InputError(
                    f"{table.place(rows[differs.argmax()], columns['weight'])}: {shown(name)} has "
                    "several weights; for the masses of its points pass --mass-column"
                )
            weights.append(own[0])
    if not samples:
        raise InputError(f"{table.name}: no sample has any mass")
    return LineSamples(samples, np.array(weights) if weights else None, notes)


def _columns(table: Table, layout: TableLayout, index: list[int]) -> dict[str, int]:
    if layout.position_column is None:
        raise InputError("a long table needs --position-column: the column of points or values")
    wide = (layout.columns, layout.edges, layout.positions, layout.histograms)
    if any(wide) or layout.first_row == "positions" or layout.observations == "columns":
        raise InputError(
            "a long table takes no --columns, --edges, --positions, --histograms, "
            "--first-row positions or --observations columns"
        )
    if layout.observations and layout.mass_column is not None:
        raise InputError("give only one of --observations and --mass-column")
    given = {
        "sample": layout.sample_column,
        "position": layout.position_column,
        "mass": layout.mass_column,
        "weight": layout.weight_column,
    }
    columns = {role: column_index(table, name) for role, name in given.items() if name is not None}
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{table.name}: one column is named by two options")
    unused = np.setdiff1d(np.flatnonzero(table.numeric_columns()), [*columns.values(), *index])
    if unused.size and "mass" not in columns and not layout.observations:
        raise InputError(
            f"{table.name}: {column_title(table, unused[-1])} may hold the masses: pass it as "
            "--mass-column, or --observations rows if every row counts once"
        )
    return columns


def _groups(table: Table, column: int | None) -> list[tuple[str, Ints]]:
    if column is None:
        return [("sample", np.arange(len(table.cells)))]
    labels = table.cells[:, column]
    if (blank := labels == "").any():
        raise InputError(f"{table.place(int(blank.argmax()), column)}: the sample is not named")
    spellings, which = np.unique(labels, return_inverse=True)
    # Two ways to store one letter, or a space, are one name. Case may tell names apart: Co and CO.
    plain = [" ".join(unicodedata.normalize("NFC", name).split()) for name in spellings]
    names, first, which = np.unique(
        np.array(plain, dtype=object)[which], return_index=True, return_inverse=True
    )
    seen: dict[str, str] = {}
    for name in names:
        if (other := seen.setdefault(folded(name).rstrip("."), name)) != name:
            message = f"{table.name}: {shown(other)} and {shown(name)} count as two samples"
            warn(f"{message}: if they are one, spell them alike")
    rows = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    return [(names[k], rows[k]) for k in np.argsort(first)]
