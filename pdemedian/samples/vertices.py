"""Values on the vertices of a cortical surface, in GIfTI and FreeSurfer's formats."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pdemedian.domains.formats.cortex import (
    POINT_SET,
    gifti_arrays,
    is_cortex,
    is_gifti,
    read_cortex,
)
from pdemedian.samples.arrays import one_of, without_no_data
from pdemedian.samples.images.nifti import MGH_SUFFIXES, opened_scan
from pdemedian.samples.kinds import MeshValues, checked_density, clipped
from pdemedian.samples.rasters import numbered
from pdemedian.samples.reading import STACK, VARIABLE, Reading
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.errors import InputError, decoding
from pdemedian.support.text import first_bytes

_LABELS, _NODE_INDEX = 1002, 1011  # the intents of GIfTI's arrays
_SIDE = "AnatomicalStructurePrimary"


@dataclass(frozen=True, eq=False)
class VertexValues:
    """A density at each vertex of a surface, in the order of that surface's file."""

    values: Floats
    name: str
    notes: tuple[str, ...] = ()

    def on(self, surface: Path | None) -> MeshValues:
        """At the nodes of the mesh that was read from `surface`."""
        if surface is None or not is_cortex(surface):
            raise InputError(
                f"{self.name}: values on vertices need their GIfTI or FreeSurfer surface as the "
                "mesh: pass it with --mesh ([mesh] in a problem file, pm.read_mesh in Python)"
            )
        used = used_vertices(surface)
        if len(used) != len(self.values):
            raise InputError(
                f"{self.name}: has {len(self.values):,} values, but {surface} has "
                f"{len(used):,} vertices"
            )
        notes = self.notes
        if lost := self.values[~used].sum() / self.values.sum():
            notes += (f"{self.name}: {100 * lost:.3g}% of the sum is on vertices of no triangle",)
        return MeshValues(self.values[used], False, self.name, notes)


def used_vertices(surface: Path) -> Mask:
    raw = read_cortex(surface)
    return np.isin(np.arange(len(raw.points)), raw.blocks[0].nodes)


def is_vertex_file(path: Path) -> bool:
    if path.suffix.lower() in MGH_SUFFIXES:
        return opened_scan(path)[1][1:] == (1, 1)
    if is_gifti(path):
        return all(array.intent != POINT_SET for array in gifti_arrays(path))
    return first_bytes(path, 3) == b"\xff\xff\xff"


def read_vertices(path: Path, how: Reading) -> list[VertexValues]:
    """One sample, or with `how.stack` one for each array of the file."""
    if not is_vertex_file(path):
        raise InputError(f"{path}: holds no values on vertices, as GIfTI, MGH or curv files do")
    with decoding(path, "a file of values on vertices"):
        arrays = _arrays(path)
    if how.variable is not None:
        by_number = dict(zip(numbered(len(arrays)), arrays.values(), strict=True)) | arrays
        arrays = {"": by_number[one_of(path, list(by_number), [], how.variable)]}
    if len(arrays) != 1 and not (how.stack and arrays):
        raise InputError(
            f"{path}: holds {len(arrays)} arrays: choose one with {VARIABLE}, "
            f"or for a sample each, pass {STACK}"
        )
    samples = []
    for label, stored in arrays.items():
        name = f"{path}[{label}]" if len(arrays) > 1 else str(path)
        values = without_no_data(stored, how.no_data).astype(float)
        values, notes = clipped(values, name) if how.clip_negative else (values, ())
        values = checked_density(values, name, "the value at vertex {}".format)
        samples.append(VertexValues(values, name, notes))
    return samples


def vertex_suffix(like: Path) -> str:
    if is_gifti(like):
        return ".shape.gii"
    return ".mgz" if like.suffix.lower() in MGH_SUFFIXES else ".curv"


def write_vertices(density: Floats, surface: Path, path: Path) -> None:
    """`density` is at the nodes of the mesh of `surface`. The suffix of `path` names the format."""
    from nibabel import freesurfer, gifti

    values = np.zeros(len(used := used_vertices(surface)), dtype=np.float32)
    values[used] = density
    if path.suffix == ".mgz":
        freesurfer.MGHImage(values[:, None, None], np.eye(4)).to_filename(path)
    elif path.suffix == ".curv":
        freesurfer.write_morph_data(path, values, read_cortex(surface).count)
    else:
        # Viewers put the values on the hemisphere that the file names.
        arrays = gifti_arrays(surface) if is_gifti(surface) else []
        side = gifti.GiftiMetaData((_SIDE, a.meta[_SIDE]) for a in arrays if _SIDE in a.meta)
        array = gifti.GiftiDataArray(values, "shape", meta={"Name": "median"})
        gifti.GiftiImage(darrays=[array], meta=side).to_filename(path)


def _arrays(path: Path) -> dict[str, Floats]:
    """By name where the names tell them apart, and otherwise by number."""
    from nibabel.freesurfer import read_morph_data

    names = []
    if is_gifti(path):
        arrays = gifti_arrays(path)
        if any(array.intent in (_LABELS, _NODE_INDEX) for array in arrays):
            raise InputError(f"{path}: holds labels or a list of vertices, not a value for each")
        columns = [column for a in arrays for column in a.data.reshape(len(a.data), -1).T]
        names = [array.meta.get("Name", "") for array in arrays]
    elif path.suffix.lower() in MGH_SUFFIXES:
        volume, shape = opened_scan(path)
        columns = list(np.asanyarray(volume.dataobj).reshape(shape[0], -1).T)
    else:
        if 15 + 4 * int.from_bytes(first_bytes(path, 7)[3:]) > path.stat().st_size:
            raise ValueError("it is smaller than its values")
        columns = [read_morph_data(path)]
    is_named = len(set(names) - {""}) == len(columns)
    return dict(zip(names if is_named else numbered(len(columns)), columns, strict=True))
