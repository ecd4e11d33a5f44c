"""What meshio needs around it: it refuses some ordinary files, and misreads some broken ones."""

import base64
import re
from pathlib import Path
from typing import Literal

from pdemedian.support.errors import InputError
from pdemedian.support.text import decode, marked_encoding

_HEAD = 100_000  # bytes in which to look for a header
_COUNTS = {
    "off": rb"\A\w*OFF\s(\d+ \d+) \d",
    "ply": rb"element \w+ (\d+)",
    "vtk": rb"(?m)^(?:POINTS|CELLS) (\d+)",
}
_CELL_COUNTS = {"ply": rb"element face (\d+)", "vtk": rb"\nCELL_TYPES (\d+)"}
_VTK_TYPES = {
    b"char": b"int8",
    b"signed_char": b"int8",
    b"unsigned_char": b"uint8",
    b"short": b"int16",
    b"unsigned_short": b"uint16",
    b"int": b"int32",
    b"unsigned_int": b"uint32",
    b"vtkIdType": b"int32",
}
_VTK_ARRAY = re.compile(rb"(\n(?:SCALARS \S+|[!-~]+ \d+ \d+) )(%b)\b" % b"|".join(_VTK_TYPES))


def digestible(data: bytes, form: str, path: Path) -> bytes:
    """The same mesh, without what meshio fails on or rounds."""
    if not _is_binary_stl(data) and marked_encoding(data):
        data = re.sub(r"^<\?xml[^>]*>", "", decode(data, path)).encode()
    if _is_text(data, form):
        # Other letters stand only in comments and titles.
        data = re.sub(rb"[\x80-\xff]", b"?", data) if form != "vtk" else data
        data = re.sub(rb"[ \t]+", b" ", data.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))
        data = re.sub(rb"#.*", b"", data) if form in ("obj", "off") else data
        data = data.replace(b" \n", b"\n").replace(b"\n ", b"\n")
        data = (re.sub(rb"\n\n+", b"\n", data) if form != "vtk" else data).lstrip()
    if form == "obj":
        data = re.sub(rb"(?m)^v[nt] .*", b"", data)  # normals and texture coordinates
        data = re.sub(rb"(?m)^(v(?: \S+){3}) .*", rb"\1", data)  # colours
    elif form == "ply":
        head, end, body = data.partition(b"end_header")
        if _is_text(data, form):
            head = re.sub(rb"property float(?:32)? ", b"property double ", head)
        data = head.replace(b" vertex_index", b" vertex_indices") + end + body
    elif form == "vtu":
        # Version 2 changes only kinds of cell that are refused anyway.
        data = re.sub(rb'(<VTKFile[^>]* version=")2\.\d"', rb'\g<1>1.0"', data, count=1)
        data = _with_encoded_appendix(data, path)
    elif form == "vtk" and data.startswith(b"# vtk DataFile Version 5"):
        data = _VTK_ARRAY.sub(lambda found: found[1] + b"vtktype" + _VTK_TYPES[found[2]], data)
    _check_header(data, form, path)
    return data


def check_nothing_lost(data: bytes, form: str, cells_read: int, path: Path) -> list[str]:
    """Refuse a file that ended early, and return a note if it may have."""
    claim = re.search(_CELL_COUNTS[form], data) if form in _CELL_COUNTS else None
    if claim and int(claim[1]) != cells_read:
        raise InputError(
            f"{path}: truncated or damaged: it claims {int(claim[1]):,} cells, "
            f"but holds {cells_read:,}"
        )
    if form != "stl" and _is_text(data, form) and not data.endswith(b"\n"):
        return ["the last line has no line end: check that the file is not truncated"]
    return []


def _with_encoded_appendix(data: bytes, path: Path) -> bytes:
    """Raw appended arrays as base64: meshio's own conversion can confuse their offsets."""
    start = re.search(rb'<AppendedData[^>]*"raw"[^>]*>\s*_', data)
    if start is None:
        return data
    head, raw = data[: start.start()], data[start.end() :]
    word = 8 if b'header_type="UInt64"' in head else 4
    order: Literal["big", "little"] = "big" if b'"BigEndian"' in head else "little"
    encoded = bytearray()

    def number(offset: int) -> int:
        if offset + word > len(raw):
            raise InputError(f"{path}: truncated or damaged: its appended data ends early")
        return int.from_bytes(raw[offset : offset + word], order)

    def moved(match: re.Match[bytes]) -> bytes:
        offset, new_offset = int(match[1]), len(encoded)
        if b"compressor=" in head:
            # The number of blocks, two sizes before compression, and each size after it.
            body = offset + word * (3 + number(offset))
            end = body + sum(map(number, range(offset + 3 * word, body, word)))
            encoded.extend(base64.b64encode(raw[offset:body]) + base64.b64encode(raw[body:end]))
        else:
            end = offset + word + number(offset)
            encoded.extend(base64.b64encode(raw[offset:end]))
        number(end)  # the closing tags follow the last array
        return b' offset="%d"' % new_offset

    head = re.sub(rb'\soffset="\s*(\d{1,18})\s*"', moved, head)
    return head + b'<AppendedData encoding="base64">_' + encoded + b"</AppendedData></VTKFile>"


def _is_binary_stl(data: bytes) -> bool:
    return len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")


def _is_text(data: bytes, form: str) -> bool:
    if form in ("ply", "vtk"):
        return re.search(rb"(?i)[\r\n](format )?ascii\s", data[:400]) is not None
    return form != "vtu" and not (form == "stl" and _is_binary_stl(data))


def _check_header(data: bytes, form: str, path: Path) -> None:
    """meshio takes some cut files for whole, and waits for ever for the header of others."""
    fault = None
    claims = re.findall(_COUNTS[form], data[:_HEAD]) if form in _COUNTS else []
    largest = max((float(count) for claim in claims for count in claim.split()), default=0)
    if largest > len(data):
        fault = f"its header claims {largest:,.0f} entries, more than it has bytes"
    elif form == "stl" and not _is_binary_stl(data) and b"endsolid" not in data[-1000:].lower():
        fault = "it has neither the length that its header claims nor a closing 'endsolid'"
    elif form == "off" and not claims:
        fault = "its header is incomplete"
    elif form == "ply" and not re.search(rb"\nend_header\r?\n", data):
        fault = "it has no 'end_header'"
    if fault:
        raise InputError(f"{path}: truncated or damaged: {fault}")
    if form == "vtu" and data.partition(b"<AppendedData")[0].count(b"<Piece") > 1:
        # meshio would keep the cells of the last piece alone.
        raise InputError(f"{path}: has several pieces: merge them, with ParaView's Clean to Grid")
