"""Numbers as people and spreadsheets write them.

The cells of a table are joined into one text, a cell to a line, so that each check is one
pass of a regular expression.
"""

import re
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError
from pdemedian.support.text import shown

_SPACERS = " \u00a0\u2009\u202f'’"
_EXPONENT = r"(?:[eEdD][-+−]?[0-9]++)?"
_GROUPED = rf"[1-9][0-9]{{0,2}}(?:[.,{_SPACERS}][0-9]{{3}})+(?:[.,][0-9]*+)?"
NUMERAL = re.compile(rf"[-+−]?(?:(?:[0-9]++(?:[.,][0-9]*+)?|[.,][0-9]++){_EXPONENT}|{_GROUPED})")

_NOT_NUMERAL = re.compile(rf"^(?!(?:{NUMERAL.pattern})?$)", re.MULTILINE)
_NOT_PLAIN = re.compile(r"[^-+.,0-9eE\n]")
_TO_PLAIN = str.maketrans("−dD", "-ee", _SPACERS)
_MARK_NAMES = {".": "point", ",": "comma"}


def parse_numbers(cells: list[str], delimiter: str, place: Callable[[int], str]) -> Floats:
    """The value of each cell, NaN if it is empty. `place` names a cell from its index."""

    def refuse(position: int, cause: str) -> NoReturn:
        index = text.count("\n", 0, position)
        raise InputError(f"{place(index)}: {shown(cells[index])} {cause}")

    def check_spelling() -> None:
        if bad := _NOT_NUMERAL.search(original):
            index = original.count("\n", 0, bad.start())
            raise InputError(f"{place(index)}: {shown(cells[index])} is not a number")

    if not cells:
        return np.empty(0)
    text = original = "\n".join(cells)
    if _NOT_PLAIN.search(text) or ("." in text and "," in text):
        check_spelling()
    if "," in text or (delimiter == ";" and "." in text):
        decimal = _decimal_mark(text, delimiter, refuse)
        text = text.replace("," if decimal == "." else ".", "").replace(",", ".")
    if _NOT_PLAIN.search(text):
        text = text.translate(_TO_PLAIN)
    text = f"\n{text}\n".replace("\n\n", "\nnan\n").replace("\n\n", "\nnan\n")[1:-1]
    try:
        values = np.fromiter(map(float, text.split("\n")), float, len(cells))
    except ValueError:
        check_spelling()
        twice = re.search(r"\..*\.", text)
        refuse(twice.start() if twice else 0, "is not a number: remove any thousands separators")
    if np.isinf(values).any():
        index = int(np.isinf(values).argmax())
        raise InputError(f"{place(index)}: {shown(cells[index])} is too large a number")
    return values


def _decimal_mark(text: str, delimiter: str, refuse: Callable[[int, str], NoReturn]) -> str:
    """The table's one decimal mark. A cell such as 1,234 needs others to show what it means."""
    decimal = {mark: _decimal_use(mark, text) for mark in ".,"}
    if decimal["."] and decimal[","]:
        first, second = sorted(".,", key=lambda mark: decimal[mark].start())  # type: ignore[union-attr]
        refuse(
            decimal[second].start(),  # type: ignore[union-attr]
            f"has a decimal {_MARK_NAMES[second]}, but earlier numbers have a decimal "
            f"{_MARK_NAMES[first]}: use one of them throughout",
        )
    for mark, other in (".,", ",."):
        if decimal[mark] and (other not in text or other == delimiter):
            return mark
        if not decimal[other] and _separates_thousands(other, text):
            return mark
    mark = "," if "," in text and not decimal[","] else "."
    refuse(
        text.index(mark),
        f"is ambiguous: the {_MARK_NAMES[mark]} may mark decimals or thousands. Remove "
        "thousands separators, or write the decimals with one more digit",
    )


def _decimal_use(mark: str, text: str) -> re.Match[str] | None:
    """The first cell in which `mark` cannot be a thousands separator."""
    if mark not in text:
        return None
    thousands = rf"[-+−]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})++(?:(?![{mark}])[.,][0-9]*+)?$"
    return re.search(rf"^(?!{thousands})[^{mark}\n]*+[{mark}]", text, re.MULTILINE)


def _separates_thousands(mark: str, text: str) -> bool:
    return re.search(rf"[{mark}][0-9]{{3}}[.,]", text) is not None
