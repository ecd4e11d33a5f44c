"""Telling the files that pdemedian wrote, which it may replace, from all others.

Each file speaks for itself, so that it is still known after a copy, a move or a killed job.
"""

import gzip
import json
import os
import re
import struct
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path

from pdemedian.results.names import (
    DISTANCES,
    DISTANCES_CORNER,
    FIELDS,
    PARAVIEW,
    PICTURE,
    PIXELS,
    STUDY,
    STUDY_PICTURES,
    SUMMARY,
)
from pdemedian.support.errors import InputError
from pdemedian.support.inputs import is_input
from pdemedian.support.text import file_hash, first_bytes

CHECKPOINT_MAGIC = b"pdemedian checkpoint\n"

_MARK = b"written by pdemedian"
_XML_MARK = b"\n<!-- " + _MARK + b" -->\n"


def _png_chunk(kind: bytes, data: bytes = b"") -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


# By suffix: how many of the last bytes give way, and the comment that then ends the file.
_ENDINGS = {
    ".npz": (2, struct.pack("<H", len(_MARK)) + _MARK),
    ".png": (12, _png_chunk(b"tEXt", b"Comment\0" + _MARK) + _png_chunk(b"IEND")),
    ".msh": (0, b"$Comments\n" + _MARK + b"\n$EndComments\n"),
    **dict.fromkeys((".npy", ".nii", ".nc", ".curv"), (0, _MARK)),
    **dict.fromkeys((".vtu", ".xdmf", ".svg", ".gii"), (0, _XML_MARK)),
    **dict.fromkeys((".tex", ".pdf", ".eps", ".ps", ".pgf"), (0, b"% " + _MARK + b"\n")),
    **dict.fromkeys((".jpg", ".jpeg", ".tif", ".tiff", ".gif", ".webp"), (0, _MARK)),
}
# A gzip header with a comment. Many readers take a file's last bytes for the size of its content.
_GZIP_OPENING = b"\x1f\x8b\x08\x10\0\0\0\0\0\xff" + _MARK + b"\0"
_EARLIER_GZIP_ENDINGS = {
    ".svgz": gzip.compress(_XML_MARK, 0, mtime=0),
    ".gz": gzip.compress(_MARK, 0, mtime=0),
}
# MATLAB allows nothing after its data, but starts with a line of free text.
_MAT_OPENING = (b"MATLAB 5.0 MAT-file, " + _MARK).ljust(116)
# A table of pixels has no header, but a plus sign and 18 digits in each cell.
_PIXEL_CELL = re.compile(rb"(?:^|[\s,;|])\+\d\.\d{17}e[-+]\d+\n\Z")

# CSV has no comments, so a table is known by its header. A short one needs a summary beside it.
_LONG_HEADERS = {
    "study.csv": rb"size,.*,fenchel_gap,.*,median_w1_error,",
    "compare.csv": rb"resolution,.*,mesh_median_on_grid,",
}
_SHORT_HEADERS: dict[str, bytes | tuple[bytes, ...]] = {
    "median.csv": b"from,to,mass\n",
    "barycenter.csv": b"from,to,mass\n",
    DISTANCES: (b"sample,weight,distance\n", f"{DISTANCES_CORNER},".encode()),
}


def mark(path: Path) -> None:
    """Give a finished file a comment that `is_own` knows, if its format has room for one."""
    if path.suffix.lower() in _ENDINGS:
        dropped, ending = _ENDINGS[path.suffix.lower()]
        with path.open("rb+") as stream:
            stream.seek(-dropped, os.SEEK_END)
            stream.write(ending)
    elif path.suffix.lower() == ".mat":
        with path.open("rb+") as stream:
            stream.write(_MAT_OPENING)
    elif path.suffix.lower() in (".gz", ".svgz", ".mgz"):
        packed = gzip.compress(gzip.decompress(path.read_bytes()), 1)
        path.write_bytes(_GZIP_OPENING + packed[10:])  # in place of a header with no comment


def is_own(path: Path) -> bool:
    try:
        if path.is_symlink() or not path.is_file():
            return False
        head = first_bytes(path, 4096)
        if head.startswith((CHECKPOINT_MAGIC, _MAT_OPENING, _GZIP_OPENING)) or _is_marked(path):
            return True
        if path.stem == PIXELS:
            return bool(_PIXEL_CELL.search(_tail(path, 32)))
        if path.name in (SUMMARY, STUDY):
            record = json.loads(path.read_bytes())
            return "format" in record and "pdemedian" in record["versions"]
        if path.name in _LONG_HEADERS:
            return bool(re.match(_LONG_HEADERS[path.name], head))
        if path.name in _SHORT_HEADERS:
            return head.startswith(_SHORT_HEADERS[path.name]) and is_own(path.with_name(SUMMARY))
        return _is_own_unmarked(path, head)
    except (OSError, ValueError, LookupError, TypeError, RecursionError, zipfile.BadZipFile):
        return False


def require_replaceable(path: Path, what: str = "file") -> None:
    """Refuse a name that an input, or anything that pdemedian did not write, has taken."""
    if not os.path.lexists(path):
        return
    require_no_input(path)
    if not is_own(path):
        raise InputError(
            f"{path}: not a pdemedian {what}, so it is kept: move it, or choose another output"
        )


def require_no_input(path: Path, hashes: Collection[str] = ()) -> None:
    """All that is asked of a file that the caller names as the output.

    `hashes` are the SHA-256 of inputs that an earlier process read.
    """
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a regular file, so it is kept: choose another output")
    if is_input(path) or (hashes and path.exists() and file_hash(path) in hashes):
        raise InputError(f"{path}: was read as an input, so it is kept: choose another output")


def remove_own(*paths: Path) -> None:
    """Delete those that may be replaced. All are judged first, since one may vouch for another."""
    for path in [path for path in paths if is_own(path) and not is_input(path)]:
        path.unlink(missing_ok=True)


def _is_marked(path: Path) -> bool:
    suffix = path.suffix.lower()
    _, ending = _ENDINGS.get(suffix, (0, _EARLIER_GZIP_ENDINGS.get(suffix)))
    return ending is not None and _tail(path, len(ending)) == ending


def _tail(path: Path, count: int) -> bytes:
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - count, 0))
        return stream.read()


def _is_own_unmarked(path: Path, head: bytes) -> bool:
    """The first release marked nothing: its files are known by their looks and their company."""
    if path.name == "study.tex":
        return head.startswith(b"% Errors against the reference '")
    if path.name == FIELDS:
        with zipfile.ZipFile(path) as archive:
            known = {"weights.npy", "mesh_density_on_grid.npy"}.intersection(archive.namelist())
        return bool(known) and is_own(path.with_name(SUMMARY))
    if path.name == PARAVIEW:
        company, signs = FIELDS, [b'header_type="UInt64"', b"created by meshio"]
    elif path.name == PICTURE:
        at_130_dpi = _png_chunk(b"pHYs", struct.pack(">IIB", 5118, 5118, 1))
        company, signs = FIELDS, [b"Software\0Matplotlib", at_130_dpi]
    elif path.name in STUDY_PICTURES:
        company, signs = "study.tex", [b"Software\0Matplotlib"]
    else:
        return False
    beside = path.with_name(company)
    return all(sign in head for sign in signs) and is_own(beside) and not _is_marked(beside)
