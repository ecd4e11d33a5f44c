"""What can be learnt from the text of a `.geo` file without running it."""

import os
import re
from pathlib import Path

from pdemedian.support.text import decode, marked_encoding

_STRING_OR_COMMENT = re.compile(r'("[^"\n]*")|//.*|/\*(?s:.*?)\*/')
_LAYERS = re.compile(r"\b(?:Layers\s*\{[^;]*\}|Recombine)\s*;")
_NAMED_FILE = re.compile(r'(\b(?:Include|Merge|ShapeFromFile)[\s(]*")([^"\0\n]+)"')


def named_files(path: Path) -> list[Path]:
    """`path` and the files that it includes or merges by a literal name, directly or not."""
    files = [path]
    for file in files:
        if _is_program(file):
            for _, name in _NAMED_FILE.findall(_code(file)):
                other = _beside(file, name)
                if other is not None and not any(map(other.samefile, files)):
                    files.append(other)
    return files


def variables(path: Path) -> list[str]:
    """The names that the program assigns or tests for."""
    code = "\n".join(map(_code, filter(_is_program, named_files(path))))
    names = re.findall(r"(?<![\w.])([A-Za-z_]\w*+)\s*+=(?!=)", code)
    return list(dict.fromkeys(names + re.findall(r"Exists\s*\(\s*(\w+)", code)))


def runnable(path: Path, folder: Path, *, resized: bool) -> Path:
    """`path`, or a copy in `folder` if gmsh would misread it or a program that it includes.

    gmsh knows no byte-order marks, and silently drops a last line that has no line end. It also
    keeps the layers of an extrusion at any size, so they are taken out if the mesh is `resized`.
    """
    programs = list(filter(_is_program, named_files(path)))
    contents = map(Path.read_bytes, programs)
    layered = resized and any(_LAYERS.search(_code(file)) for file in programs)
    if not layered and all(data.endswith(b"\n") and not marked_encoding(data) for data in contents):
        return path.absolute()
    copies = {file.resolve(): folder / f"{k}-{file.name}" for k, file in enumerate(programs)}
    for file in programs:

        def moved(match: re.Match[str], file: Path = file) -> str:
            other = _beside(file, match[2])
            if other is None:
                return match[0]
            return f'{match[1]}{copies.get(other.resolve(), other.absolute())}"'

        text = _NAMED_FILE.sub(moved, decode(file.read_bytes(), file))
        text = _LAYERS.sub("", text) if layered else text
        copies[file.resolve()].write_text(text + "\n", encoding="utf-8")
    return copies[path.resolve()]


def _is_program(path: Path) -> bool:
    return path.suffix.lower() == ".geo"


def _beside(program: Path, name: str) -> Path | None:
    file = program.parent / name.replace("\\", "/")
    return file if os.path.isfile(file) else None  # noqa: PTH113 (a long name makes Path raise)


def _code(path: Path) -> str:
    """The text without comments, whose encoding then hardly matters."""
    data = path.read_bytes()
    text = data.decode(marked_encoding(data) or "utf-8", errors="replace").replace("\r", "\n")
    return _STRING_OR_COMMENT.sub(r"\1", text)
