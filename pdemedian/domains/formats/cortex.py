"""Surfaces in GIfTI and FreeSurfer's format, through nibabel."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.domains.formats.records import check_limit, refusing
from pdemedian.domains.raw_mesh import RawMesh
from pdemedian.support.errors import InputError, decoding
from pdemedian.support.text import first_bytes

POINT_SET, TRIANGLES = 1008, 1009  # the intents of GIfTI's arrays


def is_gifti(path: Path) -> bool:
    return path.name.lower().endswith((".gii", ".gii.gz"))


def is_cortex(path: Path) -> bool:
    """FreeSurfer's names, such as lh.pial, have no fixed suffix: its first bytes tell."""
    return is_gifti(path) or first_bytes(path, 3) == b"\xff\xff\xfe"


def gifti_arrays(path: Path) -> list[Any]:
    from nibabel.gifti import GiftiImage

    with decoding(path, "a GIfTI file"):
        opener = gzip.open if path.suffix.lower() == ".gz" else open
        with opener(path, "rb") as stream:
            return GiftiImage.from_stream(stream).darrays


def read_cortex(path: Path) -> RawMesh:
    """The vertices keep their order, on which the files of their fields rely."""
    from nibabel.freesurfer import read_geometry

    fields = {}
    if is_gifti(path):
        arrays = gifti_arrays(path)
        parts = [[a.data for a in arrays if a.intent == kind] for kind in (POINT_SET, TRIANGLES)]
        if list(map(len, parts)) != [1, 1]:
            raise InputError(
                f"{path}: holds no surface, which is one array of points and one of triangles. "
                "Values on vertices are a sample, and their surface is the mesh"
            )
        (points,), (faces,) = parts
        for k, array in enumerate(arrays, 1):
            if array.intent not in (POINT_SET, TRIANGLES) and len(array.data) == len(points):
                name = array.meta.get("Name")
                fields[name if name and name not in fields else f"array {k}"] = array.data
    else:
        with decoding(path, "a FreeSurfer surface"):
            with path.open("rb") as stream:  # the counts follow two lines of text
                stream.readline(), stream.readline()
                counts = np.frombuffer(stream.read(8), ">u4").astype(int)
            if 12 * counts.sum() > path.stat().st_size:
                raise ValueError("it is smaller than its vertices and faces")
            points, faces = read_geometry(path)[:2]
    if faces.shape[1:] != (3,) or faces.dtype.kind not in "iu":
        raise InputError(f"{path}: its triangles are not rows of three vertex numbers")
    with refusing(path):
        check_limit(len(faces))
    raw = RawMesh(np.asarray(points, dtype=float), node_fields=fields)
    raw.add("triangle", faces.astype(np.int64))
    return raw
