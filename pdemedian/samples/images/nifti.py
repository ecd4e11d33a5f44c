"""NIfTI and FreeSurfer's MGH volumes, through nibabel."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.samples.arrays import check_size, real_values
from pdemedian.samples.rasters import Frame, Raster, as_stored, numbered, upright
from pdemedian.samples.reading import STACK
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError, decoding, warn

MGH_SUFFIXES = (".mgh", ".mgz")
_UNITS = {1: "m", 2: "mm", 3: "µm"}


def is_scan(path: Path) -> bool:
    return path.name.lower().endswith((".nii", ".nii.gz", *MGH_SUFFIXES))


def read_scan(path: Path, *, stack: bool) -> Raster:
    """With `stack`, each volume of a series is a sample. A single slice across z is a picture."""
    volume, shape = opened_scan(path)
    count = int(np.prod(volume.shape[3:]))
    if count > 1 and not stack:
        raise InputError(
            f"{path}: has shape {volume.shape}, a series of volumes: "
            f"for a sample each, pass {STACK}"
        )
    unit: str | None = "mm"
    if path.suffix.lower() not in MGH_SUFFIXES:
        unit = _UNITS.get(int(volume.header["xyzt_units"]) % 8)
        if not (volume.header["sform_code"] or volume.header["qform_code"]):
            warn(f"{path}: has no orientation, so it is centred and its first axis runs down x")
    with decoding(path, "a scan"):
        stored = real_values(np.asanyarray(volume.dataobj), path).reshape(*shape, count)
    values, box, axes = upright(stored, volume.affine, path)
    if values.shape[1] == 1:
        values, box = values[:, 0], box[:2] + box[3:5]
    place = {"box": box, "unit": unit, "frame": Frame(axes=axes)}
    return Raster(values, place, numbered(count) if count > 1 else [""])


def write_scan(values: Floats, like: Path, path: Path, before: Sequence[int] | None) -> None:
    """The voxels go back into the order of `like`, and under its affine."""
    volume, shape = opened_scan(like)
    stored, move = as_stored(values, volume.affine, shape, before or ())
    if before is None and stored.shape != shape:
        raise InputError(f"{like}: an array of shape {values.shape} does not fit its voxels")
    if like.suffix.lower() in MGH_SUFFIXES:
        type(volume)(np.float32(stored), volume.affine @ move).to_filename(path)
        return
    header = volume.header.copy()
    header.extensions.clear()
    # These described the input's values.
    header["cal_min"] = header["cal_max"] = 0
    header["descrip"] = b""
    header.set_intent("none")
    header.set_data_dtype(np.float64)
    if not np.array_equal(move, np.eye(4)):
        header.set_qform(header.get_qform() @ move, int(header["qform_code"]))
        header.set_sform(volume.affine @ move, int(header["sform_code"]) or "aligned")
    stored = stored.reshape(stored.shape[: len(volume.shape)])
    type(volume)(stored, volume.affine @ move, header).to_filename(path)


def opened_scan(path: Path) -> tuple[Any, tuple[int, ...]]:
    """The volume with its data unread, and its three sizes."""
    import nibabel

    with decoding(path, "a NIfTI or MGH volume"):
        volume: Any = nibabel.load(path, mmap=False)
        if not hasattr(volume, "affine"):
            raise InputError(f"{path}: is CIFTI: take a GIfTI file or a volume out of it first")
    check_size(path, volume.shape)
    return volume, tuple(map(int, (*volume.shape, 1, 1)[:3]))
