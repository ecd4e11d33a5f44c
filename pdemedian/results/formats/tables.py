"""CSV files that keep every digit, and that a spreadsheet cannot take for formulas."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from pdemedian.results.folders.folder import atomic_file
from pdemedian.support.text import printable

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table atomically. Numbers stay numbers, and None is an empty cell."""
    with atomic_file(path) as partial, partial.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
