"""NIfTI volumes, turned so that x, y and z are those of their affine."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.samples.arrays import check_size, decoding, real_values
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError, InputWarning
from pdemedian.support.limits import MAX_PIXELS

_UNITS = {1: "m", 2: "mm", 3: "µm"}
_MOST_DRIFT = 0.1  # voxels, from one end of the volume to the other


def is_nifti(path: Path) -> bool:
    return path.name.lower().endswith((".nii", ".nii.gz"))


def read_nifti(path: Path) -> tuple[Floats, tuple[float, ...], str | None]:
    """The values as `Image` takes them, their box in the affine's coordinates, and its unit.

    A single slice across z is a picture.
    """
    from nibabel import apply_orientation

    volume, shape, turn = _opened(path)
    if not (volume.header["sform_code"] or volume.header["qform_code"]):
        message = f"{path}: has no orientation, so it is centred and its first axis runs down x"
        warnings.warn(message, InputWarning, stacklevel=3)
    with decoding(path, "a NIfTI volume"):
        stored = real_values(np.asanyarray(volume.dataobj), path)
    values = np.flip(apply_orientation(stored.reshape(shape), turn).T, axis=1)
    # The affine places the centres of voxels, so their edges are half a voxel further out.
    ends = volume.affine[:3] @ np.array([[-0.5, -0.5, -0.5, 1], [*(np.array(shape) - 0.5), 1]]).T
    box = np.sort(ends).T
    if len(values) == 1:
        values, box = values[0], box[:, :2]
    return values, tuple(box.ravel().tolist()), _UNITS.get(int(volume.header["xyzt_units"]) % 8)


def write_nifti(values: Floats, like: Path, path: Path) -> None:
    """Undo `read_nifti`: the voxels go back into the order of `like`, under its affine."""
    from nibabel import orientations

    volume, shape, turn = _opened(like)
    back = orientations.ornt_transform(orientations.axcodes2ornt("RAS"), turn)
    stored = orientations.apply_orientation(np.flip(np.atleast_3d(values.T), axis=1), back)
    if stored.shape != shape:
        raise InputError(f"{like}: an array of shape {values.shape} does not fit its voxels")
    header = volume.header.copy()
    header.extensions.clear()
    # These described the input's values.
    header["cal_min"] = header["cal_max"] = 0
    header["descrip"] = b""
    header.set_intent("none")
    header.set_data_dtype(np.float64)
    type(volume)(stored.reshape(volume.shape), volume.affine, header).to_filename(path)


def _opened(path: Path) -> tuple[Any, tuple[int, ...], Floats]:
    """The volume with its data unread, its three sizes, and where each of its axes points."""
    import nibabel

    with decoding(path, "a NIfTI volume"):
        volume: Any = nibabel.load(path, mmap=False)
        steps = volume.affine[:3, :3]
    check_size(path, volume.shape, MAX_PIXELS)
    if np.prod(volume.shape[3:]) != 1:
        raise InputError(f"{path}: has shape {volume.shape}, a series of volumes: save one of them")
    if not np.isfinite(volume.affine).all() or np.linalg.det(steps) == 0:
        raise InputError(f"{path}: its affine is singular or not finite")
    shape, turn = (*volume.shape, 1, 1)[:3], nibabel.io_orientation(volume.affine)
    along = np.abs(steps) * (np.arange(3)[:, None] == turn[:, 0])
    if ((np.abs(steps) - along) @ shape > _MOST_DRIFT * along.sum(axis=1)).any():
        raise InputError(
            f"{path}: its voxels are oblique to x, y and z: resample it first, for example with "
            "nibabel.processing.resample_to_output"
        )
    return volume, shape, turn
