"""Users' files as bytes and as text, and their words in messages."""

import codecs
import difflib
import hashlib
import os
import stat
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from pdemedian.support.errors import InputError, warn
from pdemedian.support.inputs import note_input

FilePath = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def checked_file(path: FilePath) -> Path:
    """Refuse what is missing, unreadable, empty or not a file. No output will replace the rest."""
    path = Path(path)
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode):
            path.open("rb").close()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file{_similar_file(path)}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read: {reason}") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: is {'a folder, ' if path.is_dir() else ''}not a regular file")
    if status.st_size == 0:
        raise InputError(f"{path}: the file is empty")
    note_input(path)
    return path


def _similar_file(path: Path) -> str:
    try:
        match = nearest(path.name, [other.name for other in path.parent.iterdir()], cutoff=0.85)
    except OSError:
        return ""
    return f" (did you mean {match!r}?)" if match else ""


def first_bytes(path: Path, count: int) -> bytes:
    with path.open("rb") as stream:
        return stream.read(count)


def file_hash(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return None


def decode(data: bytes, name: object) -> str:
    """Text in any usual encoding, with `\\n` for every line end."""
    encoding = marked_encoding(data)
    try:
        text, guessed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name}: damaged {encoding} text at byte {error.start}") from None
        text, guessed = data.decode("cp1252", errors="replace"), True
    if "\0" in text:
        raise InputError(f"{name}: not a text file; save a spreadsheet as CSV first")
    if guessed:
        warn(
            f"{name} is not UTF-8 and was read as Windows-1252: if names look wrong, "
            "save it as UTF-8"
        )
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def read_text(path: FilePath) -> str:
    return decode(checked_file(path).read_bytes(), path)


def shown(value: object, longest: int = 60) -> str:
    """A user's value for a message: quoted, printable and short."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):
        return "a value too long to show"
    return text if len(text) <= longest else text[: longest - 1] + "…"


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_folded = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(word[:200].casefold(), by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def folded(word: str) -> str:
    """The same for words that differ only in case, or in how Unicode composes their letters."""
    return unicodedata.normalize("NFKC", word).casefold()


def known_as(word: str, known: Iterable[str]) -> str:
    """The one known name that is `word` but for its case, or else `word` itself."""
    alike = {name for name in known if folded(name) == folded(word)}
    return alike.pop() if len(alike) == 1 else word


def choices(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest right one, and the others."""
    names = list(known)
    if not names:
        return "there are none"
    match = nearest(word, names)
    listing = ", ".join(map(shown, names[:30])) + (", …" if len(names) > 30 else "")
    return f"did you mean {match!r}? Known: {listing}" if match else f"known: {listing}"
