"""How a text table is laid out: its delimiter, and where its title, header and data begin."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from pdemedian.samples.tables.numerals import NUMERAL
from pdemedian.support.arrays import Mask

HeaderTest = Callable[[list[str]], bool]

SAMPLED_ROWS = 200
NOT_A_NUMBER = ("nan", "NaN", "NAN", "-nan", "NA", "#N/A")
_QUOTED = re.compile(r'"[^"]*"')
_ONLY_FIGURES = re.compile(r"(?!\d+([-.])\d+\1\d+$)(?=.*\d)[-+.,;|\seE0-9]*")  # but not a date
_NO_UNIT = ("", "-", "–")
_SYMBOL = (
    r"(?:[pnuµμmcdhkMGT]?(?:mol|Hz|eV|Pa|rad|[mgsLlKVAWJN])|Å|°[CF]?|%|h|min|yr|dB|ppm)"
    r"(?:\^?[-−]?[1-3]|⁻?[¹²³])?"
)
_UNIT = re.compile(
    rf"[(\[][^\d].*[)\]]|[(\[]1/.+[)\]]|(?:1/)?{_SYMBOL}(?:[ */·]{_SYMBOL})*"
    r"|(?i:a\.? ?u\.?|arb\.? ?(?:u\.?|units?)|counts?|cts|cps|sec|percent|years?|days?"
    r"|deg(?:rees?)?(?:_east|_north)?|met(?:er|re)s?)"
)


def cell_reader(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    return [cell.strip() for cell in next(cell_reader([line], delimiter), [])]


def find_delimiter(lines: Sequence[str]) -> str:
    """One of semicolon, bar, tab, comma and space, judged by the last lines, far from titles."""
    sample = lines[-SAMPLED_ROWS:]
    with_numbers = [line for line in sample if re.search("[0-9]", line)] or sample
    bare = [_QUOTED.sub("", line) for line in with_numbers]

    def numbers(delimiter: str) -> float:
        """The share of the cells that are numbers, if `delimiter` splits them."""
        cells = [cell for line in with_numbers for cell in split_line(line, delimiter) if cell]
        spaced = delimiter in ";\t"  # there, a space may separate thousands
        good = [cell for cell in cells if NUMERAL.fullmatch(cell) and (spaced or " " not in cell)]
        return len(good) / max(len(cells), 1)

    def usual(delimiter: str) -> bool:
        return 2 * sum(delimiter in line for line in bare) >= len(bare)

    if usual(";") and numbers(";") > 0:
        return ";"
    if usual("\t") and not numbers("\t") < numbers(" ") == 1:
        return "\t"
    present = [mark for mark in ";|\t," if any(mark in line for line in bare)]
    return max([*present, " "], key=numbers)


def number_columns(rows: Sequence[Sequence[str]]) -> Mask:
    """Which columns hold at least as many numbers as other entries."""
    votes = np.zeros((2, max(map(len, rows))), dtype=int)
    for row in rows:
        for column, cell in enumerate(row):
            if cell:
                votes[int(NUMERAL.fullmatch(cell) is not None), column] += 1
    return (votes[1] >= votes[0]) & (votes[1] > 0)


def find_start(
    rows: list[list[str]], numeric: Mask, is_header: HeaderTest | None
) -> tuple[int | None, int]:
    """The index of the header among the first `rows`, or None, and of the first row of data.

    A row of units may stand between them.
    A row that may be damaged data counts as data, so that it is refused and not skipped.
    """

    def share_of_numbers(row: list[str]) -> float:
        cells = [cell for cell, wanted in zip(row, numeric, strict=False) if wanted and cell]
        return sum(NUMERAL.fullmatch(cell) is not None for cell in cells) / max(len(cells), 1)

    def is_data_with_gaps(row: list[str]) -> bool:
        if any(row[1:]) and all(NUMERAL.fullmatch(cell) for cell in row[1:] if cell):
            return True
        words = {cell for cell in row if cell and not NUMERAL.fullmatch(cell)}
        return bool(words) and words.issubset(NOT_A_NUMBER)

    start = next((k for k, row in enumerate(rows) if share_of_numbers(row) == 1), len(rows))
    if is_header is not None:
        named = [k for k in range(start) if is_header(rows[k])]
        if named:
            header = max(named, key=lambda k: (len(rows[k]) == len(numeric), k))
            below = rows[header + 1 : start]
            has_units = len(below) == 1 and _are_units(below[0], rows[header], numeric)
            # Radians would pass for degrees.
            return header, header + 1 + (has_units and "rad" not in "".join(below[0]).lower())
    if start == len(rows):
        start = next((k for k, row in enumerate(rows) if any(map(NUMERAL.fullmatch, row))), 0)
    while start and (
        share_of_numbers(rows[start - 1]) >= 0.5
        or is_data_with_gaps(rows[start - 1])
        or _ONLY_FIGURES.fullmatch(" ".join(rows[start - 1]).strip())
    ):
        start -= 1
    if is_header is None and start > 1 and _are_units(rows[start - 1], rows[start - 2], numeric):
        return start - 2, start
    if start and (len(numeric) == 1 or sum(map(bool, rows[start - 1])) > 1):
        return start - 1, start
    return None, start


def _are_units(row: list[str], above: list[str], numeric: Mask) -> bool:
    """Whether `row` gives units to the columns of numbers, all of which `above` names."""
    if not all(name for name, wanted in zip(above, numeric, strict=False) if wanted):
        return False
    cells = [cell for cell, wanted in zip(row, numeric, strict=False) if wanted]
    given = [cell for cell in cells if cell not in _NO_UNIT]
    if not given:  # beside a label, dashes would be missing data
        return set(row) <= set(_NO_UNIT)
    return all(_UNIT.fullmatch(cell[:40]) for cell in given)
