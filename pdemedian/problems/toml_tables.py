"""TOML as people save it, and its tables with their keys and types checked."""

import math
import re
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from pdemedian.support.errors import InputError
from pdemedian.support.limits import MAX_PROBLEM_BYTES
from pdemedian.support.text import checked_file, choices, folded, known_as, read_text, shown

_DELIBERATE_ESCAPE = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}")
_HINTS = (
    ("[“”„‘’]", "use straight quotation marks"),
    (r"=\s*[-+]?\d+,\d", "write decimals with a point, and lists in [ ]"),
    (r"[=\[,]\s*[-+]?\.\d", "write a digit before the decimal point"),
    (r"=\s*\d+\s*/\s*\d", "write the fraction as a decimal number"),
    (r"\\", "put text that has backslashes in 'single quotes'"),
    (r"^\s*\[samples\]", "start each sample with [[samples]]"),
    (r"=\s*(True|False|TRUE|FALSE|Inf|INF)", "write true, false and inf in lower case"),
    (r"=\s*[^\W\d]", 'put text in "quotation marks"'),
    ("\u00a0", "replace the no-break space by a plain one"),
)


class Kind(NamedTuple):
    """What a key's value must be."""

    description: str
    test: Callable[[Any], bool]
    names_file: bool = False  # text is then a path, relative to the problem file
    is_word: bool = False  # text is then one of our words, in any case


def is_number(value: Any) -> bool:
    if type(value) is int:
        return abs(value) < 1e300
    return type(value) is float and not math.isnan(value)


def is_numbers(value: Any) -> bool:
    return isinstance(value, list) and all(map(is_number, value))


def is_rows(value: Any) -> bool:
    return isinstance(value, list) and all(map(is_numbers, value))


TEXT = Kind("text in quotation marks", lambda value: isinstance(value, str) and bool(value.strip()))
FILE = TEXT._replace(names_file=True)
WORD = TEXT._replace(is_word=True)
NUMBER = Kind("a number", is_number)
NUMBERS = Kind("a list of numbers", is_numbers)
BOOLEAN = Kind("true or false", lambda value: type(value) is bool)
NAME_OR_INTEGER = Kind("a name or a whole number", lambda v: TEXT.test(v) or type(v) is int)
FILE_OR_POINTS = Kind(
    "a file name or a list of points", lambda v: TEXT.test(v) or is_rows(v) or is_numbers(v), True
)


def load_toml(path: Path, file_keys: Iterable[str]) -> dict[str, Any]:
    if checked_file(path).stat().st_size > MAX_PROBLEM_BYTES:
        raise InputError(f"{path}: over the limit of {MAX_PROBLEM_BYTES:,} bytes")
    quoted_path = rf'(\b(?i:{"|".join(file_keys)})[ \t]*=[ \t]*)"([^"\n]*+)"'
    text = re.sub(quoted_path, _with_literal_backslashes, read_text(path))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(f"{path}: not valid TOML: {cause}{_hint(text, str(error))}") from None


def _with_literal_backslashes(match: re.Match[str]) -> str:
    r"""In "data\new.png" the backslash separates folders; TOML would read a line break."""
    if "\\" not in _DELIBERATE_ESCAPE.sub("", match[2]):
        return match[0]
    return match[1] + '"' + match[2].replace("\\", "\\\\") + '"'


def _hint(text: str, error: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2])[:1000]
    advice = next((f": {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
    return f", in {shown(line.strip())}{advice}" if line.strip() else ""


def check_keys(table: dict[str, Any], kinds: dict[str, Kind], homes: dict[str, str]) -> None:
    """Mend the case of keys and of words, and refuse unknown keys and wrong types.

    `homes` says where keys of other tables belong.
    """
    for written in list(table):
        if (key := known_as(written, kinds)) != written:
            if key in table:
                raise InputError(f"{key} is given twice, once as {shown(written)}")
            table[key] = table.pop(written)
        if key in kinds and kinds[key].is_word and isinstance(table[key], str):
            table[key] = folded(table[key])
    for key, value in table.items():
        if key not in kinds:
            advice = f"it belongs {homes[key]}" if key in homes else choices(key, kinds)
            raise InputError(f"unknown key {shown(key)}; {advice}")
        if not kinds[key].test(value):
            raise InputError(f"{key} must be {kinds[key].description}, not {shown(value)}")
