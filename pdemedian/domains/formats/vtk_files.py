"""The files of VTK and ParaView: which others each one names, and how much it claims to hold."""

import json
import math
import mmap
import re
from pathlib import Path
from xml.etree import ElementTree

from pdemedian.domains.apart import run_apart
from pdemedian.domains.formats.records import DamagedError, check_limit, refusing
from pdemedian.domains.raw_mesh import RawMesh
from pdemedian.support.machine.extras import import_apart
from pdemedian.support.text import checked_file

_SERIAL = (".vtu", ".vtp", ".vti", ".vtr", ".vts")
_LISTS = (*(f".p{suffix[1:]}" for suffix in _SERIAL), ".vtm", ".vtpd", ".vtpc", ".pvd", ".series")
HDF_SUFFIXES = (".vtkhdf", ".hdf")
VTK_SUFFIXES = (".vtk", *_SERIAL, *_LISTS, *HDF_SUFFIXES)

_LEGACY_COUNT = (
    rb"(?i)\n\s*(POINTS|CELLS|POLYGONS|LINES|VERTICES|TRIANGLE_STRIPS|DIMENSIONS) ([ \d]+)"
)


def read_with_vtk(path: Path, text: bytes | None = None) -> RawMesh:
    """Read the file at `path`, or `text` in its place."""
    stopped = f"{path}: truncated, damaged or too large: VTK stopped"
    return run_apart("formats.vtk_worker", stopped, path, text)


def steps_of(path: Path) -> list[list[Path]]:
    """The files that a list names: for each time step in order, its parts."""
    if path.suffix.lower() == ".series":
        entries = sorted(json.loads(path.read_bytes())["files"], key=lambda entry: entry["time"])
        return [[path.parent / entry["name"]] for entry in entries]
    steps: dict[tuple[float, int], list[Path]] = {}
    seen: dict[tuple[float, str, str], int] = {}
    for entry in ElementTree.parse(path).iter():
        if file := entry.get("file", entry.get("Source")):
            time = float(entry.get("timestep") or 0)
            # DOLFINx lists a part again for each function that it writes at one time.
            part = time, entry.get("group", ""), entry.get("part", file)
            seen[part] = seen.get(part, 0) + 1
            steps.setdefault((time, seen[part]), []).append(path.parent / file.replace("\\", "/"))
    return [steps[key] for key in sorted(steps)]


def listed_files(path: Path, within: tuple[Path, ...] = ()) -> list[Path]:
    """`path` and the files that it names, directly or not."""
    if path.suffix.lower() not in _LISTS:
        return [path]
    with refusing(path):
        if path.resolve() in within:
            raise DamagedError("it lists itself")
        parts = [checked_file(part) for step in steps_of(path) for part in step]
    return [path, *(f for part in parts for f in listed_files(part, (*within, path.resolve())))]


def check_claims(files: list[Path]) -> None:
    """VTK allocates whatever the headers of these parts of one mesh claim."""
    nodes, cells = map(sum, zip(*map(_claims, files), strict=True))
    check_limit(cells)
    check_limit(nodes, "nodes")


def _claims(path: Path) -> tuple[int, int]:
    if path.suffix.lower() in HDF_SUFFIXES:
        return _hdf_claims(path)
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if path.suffix.lower() == ".vtk":
            counts = [
                (k.upper(), list(map(int, v.split()))) for k, v in re.findall(_LEGACY_COUNT, data)
            ]
            nodes = sum(math.prod(v) for k, v in counts if k in (b"POINTS", b"DIMENSIONS"))
            return nodes, sum(sum(v[:1]) for k, v in counts if k not in (b"POINTS", b"DIMENSIONS"))
        pieces = b" ".join(re.findall(rb"<Piece\s[^>]*", data))
    stated = re.findall(rb"NumberOf(\w+)\s*=\s*[\"']\s*(\d+)", pieces)
    nodes = sum(int(count) for kind, count in stated if kind == b"Points")
    cells = sum(int(count) for kind, count in stated if kind != b"Points")
    for extent in re.findall(rb"Extent\s*=\s*[\"']([-\d\s]+)", pieces):
        nodes += _extent_size(list(map(int, extent.split())))
    return nodes, cells


def _extent_size(extent: list[int]) -> int:
    return math.prod(max(b - a + 1, 0) for a, b in zip(extent[::2], extent[1::2], strict=True))


def _hdf_claims(path: Path) -> tuple[int, int]:
    with import_apart("h5py").File(path, "r", locking=False) as store:
        top, names = store["VTKHDF"], ["."]
        top.visit(names.append)
        totals = {"Points": _extent_size(list(map(int, top.attrs.get("WholeExtent", [0, 0]))))}
        for name in names:
            group, _, kind = name.rpartition("NumberOf")
            if kind in ("Points", "Cells"):
                counts = top[name]
                check_limit(counts.size, "pieces")
                parts = len(counts)
                if "Steps" in top or f"{group}Steps" in top:  # each step is read in turn
                    steps = top.get(f"{group}Steps", top.get("Steps"))
                    parts = int(max(steps.get("NumberOfParts", [1])))
                largest = sorted(counts[()].ravel().tolist())[-parts:]
                totals[kind] = totals.get(kind, 0) + sum(largest)
    return totals["Points"], totals.get("Cells", 0)
