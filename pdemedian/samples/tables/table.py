"""Text tables, in the dialects that spreadsheets and scripts write."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pdemedian.samples.tables.layout import (
    SAMPLED_ROWS,
    HeaderTest,
    cell_reader,
    find_delimiter,
    find_start,
    number_columns,
    split_line,
)
from pdemedian.samples.tables.numerals import parse_numbers
from pdemedian.support.arrays import Floats, Ints, Mask
from pdemedian.support.errors import InputError, warn
from pdemedian.support.limits import MAX_TABLE_CELLS
from pdemedian.support.text import FilePath, read_text, shown

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|all):?", re.IGNORECASE)

# A spreadsheet's error values, such as #N/A and #DIV/0!, are data and no comments.
_COMMENT = re.compile(
    r"^[ \t]*+#(?!N/[AD]\b|NV\b|[A-ZÀ-Ü¡/0]{3,}[!?]|#++[,;\t]|[,;]).*", re.MULTILINE
)
_COMMENT_AFTER_NUMBERS = re.compile(r"^([-+.,;\t eE0-9]*[0-9][ \t]++)# .*", re.MULTILINE)
_DECLARED_DELIMITER = re.compile(r'"?sep=([,;|\t ])"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_UNIT = re.compile(r"[(\[].*[)\]]")  # as in "x (m) y (m)", where it is no column of its own
_ROLES = {
    **dict.fromkeys(("weights", "w", "mass"), "weight"),
    **dict.fromkeys(("lon", "long", "lng"), "longitude"),
    "lat": "latitude",
}
_HAS_CONTENT = re.compile(r'[^\s,;|"]')


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of data in a file, without titles, comments and empty rows."""

    name: str
    header: list[str] | None  # one name for each column; "" where the header has none
    cells: NDArray[Any]  # (rows, columns) of str, trimmed; "" where a row is short
    lines: Ints  # each row's line in the file, from 1
    delimiter: str  # " " stands for any run of spaces and tabs
    units: list[str] | None = None  # a row that stood between the header and the data

    def place(self, row: int, column: int) -> str:
        title = f" ({shown(self.header[column])})" if self.header and self.header[column] else ""
        return f"{self.name}, line {self.lines[row]}, column {column + 1}{title}"

    def text(self, column: int) -> list[str]:
        return self.cells[:, column].tolist()

    def numeric_columns(self) -> Mask:
        """Which columns hold mostly numbers, judged by rows spread over the table."""
        return number_columns(self.cells[:: 1 + len(self.cells) // SAMPLED_ROWS].tolist())

    def numbers(self, columns: ArrayLike, *, allow_empty: bool = False) -> Floats:
        """The finite values (rows, k) of some columns; NaN for an empty cell if it is allowed.

        Ask for all columns at once: together they show which decimal mark the file uses.
        """
        chosen = np.atleast_1d(np.arange(self.cells.shape[1])[np.asarray(columns)])

        def place(index: int) -> str:
            return self.place(index // len(chosen), chosen[index % len(chosen)])

        values = parse_numbers(self.cells[:, chosen].ravel().tolist(), self.delimiter, place)
        if not allow_empty and np.isnan(values).any():
            raise InputError(f"{place(int(np.isnan(values).argmax()))}: a number is missing")
        return values.reshape(len(self.cells), len(chosen))


def read_table(path: FilePath, *, is_header: HeaderTest | None = None) -> Table:
    """Read a table whose rows may differ in length and may hold labels.

    The header is the last row of words above the numbers. A caller that knows the names to
    expect passes `is_header`, which then also finds a header in a `#` comment. A row of
    numbers is never a header.
    """
    text = read_text(path)
    declared = _DECLARED_DELIMITER.match(text)
    if declared:
        text = text[declared.end() :]
    uncommented = text
    if "#" in text:
        uncommented = _COMMENT_AFTER_NUMBERS.sub(r"\1", _COMMENT.sub("", text))
    lines = uncommented.split("\n")
    try:
        filled = list(filter(_HAS_CONTENT.search, lines))
        if not filled:
            raise InputError(f"{path}: the table is empty")
        delimiter = declared[1] if declared else find_delimiter(filled)
        if delimiter == "," and not declared and _is_one_column(filled, is_header, path):
            delimiter = " "
        cells, line_numbers = _split(lines, delimiter, path)
    except csv.Error as error:
        raise InputError(f"{path}: not a table: {error}") from None

    head = cells[:SAMPLED_ROWS].tolist()
    tail = cells[len(cells) // 2 :][-SAMPLED_ROWS:].tolist()
    header_row, start = find_start(head, number_columns(tail), is_header)
    if start == len(cells) or (len(cells) == 1 and not re.search(r"\d", "".join(head[0]))):
        raise InputError(f"{path}: the table is empty: it has no row of numbers")
    header = None if header_row is None else head[header_row]
    if header is None and is_header is not None:
        above = text.split("\n", line_numbers[start] - 1)[:-1]
        header = _header_in_comment(above, delimiter, is_header)
    if header is not None and delimiter == " ":
        header = [name for name in header if not _UNIT.fullmatch(name)]
    if header_row is None:
        _warn_of_titles(head[:start], None, path)
    elif is_header is None or not is_header(head[header_row]):
        _warn_of_titles(head[:header_row], header, path)
    cells, header = _same_width(cells[start:], header)
    units = None if header_row in (None, start - 1) else head[start - 1]
    table = Table(str(path), header, cells, line_numbers[start:], delimiter, units)
    if "#" in text and not table.numeric_columns()[0]:
        _warn_of_commented_labels(text, table)
    return table


def array_table(values: Floats, name: str) -> Table:
    """As text, which keeps every digit, so that an array meets the same checks as a table."""
    cells = np.fromiter(map(repr, values.astype(float).ravel().tolist()), object, values.size)
    cells[np.isnan(values).ravel()] = ""
    return Table(name, None, cells.reshape(values.shape), np.arange(len(values)) + 1, " ")


def without_totals(table: Table) -> Table:
    """Without a first or last row that is called a total, as spreadsheets add one."""
    for end, rest in ((-1, slice(-1)), (0, slice(1, None))):
        called = [k for k, cell in enumerate(table.cells[end]) if TOTAL.fullmatch(cell)]
        # A word that other rows have too is a category, such as "all" ages.
        if len(table.cells) > 2 and any(
            table.text(k).count(table.cells[end, k]) == 1 for k in called
        ):
            warn(f"{table.name}, line {table.lines[end]}: skipped as a row of totals")
            return replace(table, cells=table.cells[rest], lines=table.lines[rest])
    return table


def column_role(name: str) -> str:
    """A column's name without its case and unit, and one word for all that mean the same."""
    word = unicodedata.normalize("NFKC", name[:200]).replace("\u200b", "").strip("'#% ").casefold()
    word = re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", word)
    return _ROLES.get(word, word)


def names_coordinates(row: list[str]) -> bool:
    roles = [column_role(name) for name in row if name]
    known = sum(role in ("x", "y", "z", "weight") for role in roles)
    return is_geographic(roles) or ("x" in roles and (known > 1 or len(roles) == 1))


def is_geographic(roles: Sequence[str]) -> bool:
    return "longitude" in roles and "latitude" in roles and "x" not in roles


def _is_one_column(lines: Sequence[str], is_header: HeaderTest | None, path: FilePath) -> bool:
    """Under a header of one name, 0,5 is one number; under a title it is two."""
    name, rows = lines[0].strip(), lines[1:SAMPLED_ROWS]
    if "," in name or not name[0].isalpha():
        return False
    if not all(re.fullmatch(r"\s*[-+]?\d+(,\d+)?\s*", row) for row in rows):
        return False
    if is_header is None:
        raise InputError(
            f"{path}: the table is ambiguous: {shown(name)} may name one column with decimal "
            "commas, or be a title above two. Write decimal points, or name both columns"
        )
    return is_header([name])


def _split(lines: list[str], delimiter: str, path: FilePath) -> tuple[NDArray[Any], Ints]:
    """The rows that are not empty, padded to one width, and the line where each begins."""
    if delimiter == " ":
        lines = list(map(str.strip, "\n".join(lines).replace("\t", " ").split("\n")))
    rows = list(map(tuple, cell_reader(lines, delimiter)))
    line_numbers = np.arange(1, len(lines) + 1)
    if len(rows) != len(lines):
        line_numbers = _lines_of_quoted_rows(lines, delimiter, path)
        rows = list(map(tuple, cell_reader((f"{line} " for line in lines), delimiter)))
    filled = np.fromiter(map(bool, map(str.strip, map("".join, rows))), bool, len(rows))
    rows = list(compress(rows, filled.tolist()))
    if not rows:
        raise InputError(f"{path}: the table is empty")
    widths = np.fromiter(map(len, rows), int, len(rows))
    if len(rows) * widths.max() > MAX_TABLE_CELLS:
        raise InputError(
            f"{path}: {len(rows):,} rows of up to {widths.max():,} columns are over the limit "
            f"of {MAX_TABLE_CELLS:,} cells"
        )
    cells = np.full((len(rows), widths.max()), "", dtype=object)
    entries = np.fromiter(map(str.strip, chain.from_iterable(rows)), object, widths.sum())
    cells[np.arange(widths.max()) < widths[:, None]] = entries
    return cells, line_numbers[filled]


def _lines_of_quoted_rows(lines: list[str], delimiter: str, path: FilePath) -> Ints:
    """Where rows begin when a quoted cell runs over a line end."""
    reader = cell_reader(lines, delimiter, strict=True)
    starts = [1]
    try:
        for _ in reader:
            starts.append(reader.line_num + 1)
    except csv.Error:
        raise InputError(f"{path}, line {starts[-1]}: a quotation mark is not closed") from None
    for row in np.flatnonzero(np.diff(starts) > 1):
        # Two stray quotation marks would swallow the rows between them.
        inner = lines[starts[row] : starts[row + 1] - 1]
        width = len(next(cell_reader(lines[starts[row] - 1 : starts[row + 1] - 1], delimiter)))
        first = lines[starts[row] - 1]
        if delimiter == " " or all(
            line.count(delimiter) >= width - 1 for line in (first, *inner) if line
        ):
            raise InputError(f"{path}, line {starts[row]}: a quotation mark is not closed")
        if not re.search(r"[^\W\d_eE]", "".join(inner) + first):
            raise InputError(f"{path}, line {starts[row]}: a number runs over the line end")
    return np.array(starts[:-1])


def _header_in_comment(lines: list[str], delimiter: str, is_header: HeaderTest) -> list[str] | None:
    """The header as `numpy.savetxt` writes it, whose delimiter may differ from the data's."""
    for line in reversed(lines[-SAMPLED_ROWS:]):
        if line.lstrip().startswith("#"):
            words = re.sub(r"^[\s#]*(?:\w+ ?:)?", "", line)[:10_000]
            for mark in (delimiter, ",", ";", " "):
                if is_header(names := split_line(words, mark)):
                    return names
    return None


def _warn_of_titles(titles: list[list[str]], header: list[str] | None, path: FilePath) -> None:
    """Mention a skipped row unless it is plainly a title above a wider header."""
    for row in titles:
        if header is None or sum(map(bool, row)) >= sum(map(bool, header)):
            words = shown(" ".join(filter(None, row)))
            warn(f"{path}: {words} was skipped as a title")


def _warn_of_commented_labels(text: str, table: Table) -> None:
    """Among labelled rows, one such as `#1,3,4` may be meant as data."""
    for comment in _COMMENT.finditer(text):
        if re.fullmatch(rf"#\S.*[{table.delimiter}] *[-+.\d]*\d\s*", comment[0]):
            line = text.count("\n", 0, comment.start()) + 1
            warn(
                f"{table.name}, line {line}: skipped as a comment; "
                "put a label that starts with # in quotation marks"
            )
            return


def _same_width(
    cells: NDArray[Any], header: list[str] | None
) -> tuple[NDArray[Any], list[str] | None]:
    """Drop the empty columns that trailing delimiters and wide titles leave."""
    named = max((k + 1 for k, name in enumerate(header or []) if name), default=0)
    width = max(named, int(np.flatnonzero((cells != "").any(axis=0))[-1]) + 1)
    cells = cells[:, :width]
    if cells.shape[1] < width:
        cells = np.pad(cells, ((0, 0), (0, width - cells.shape[1])), constant_values="")
    return cells, None if header is None else (header + [""] * width)[:width]
