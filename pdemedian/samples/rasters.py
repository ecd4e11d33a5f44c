"""What a file of pixels holds, where they lie, and how an affine turns them upright and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError

_MOST_DRIFT = 0.1  # pixels, from one end of the raster to the other


@dataclass(frozen=True, eq=False)
class Frame:
    """What the coordinates of an image's box mean, where they are not plainly x, y and z."""

    crs: Any = None  # a map's reference system, as pyproj has it
    axes: Floats | None = None  # the directions of a tilted grid's axes, as columns


class Raster(NamedTuple):
    values: Floats  # along the first axis the samples, each as `Image` takes it
    place: dict[str, Any]  # keywords of `Image`
    labels: Sequence[str] = ("",)


def numbered(count: int) -> list[str]:
    return [str(k) for k in range(1, count + 1)]


def turns_to_gather(angles: Floats) -> Floats:
    """Whole turns to add to `angles`, in turns too, so that their widest gap is left outside."""
    around = np.unique(angles % 1)
    gaps = np.diff(around, prepend=around[-1] - 1)
    if 1 - np.ptp(angles) > 0.99 * gaps.max():  # as they are, even if they go right round
        return np.zeros(len(angles))
    turns = (angles % 1 < around[gaps.argmax()]) - np.floor(angles)
    return turns - turns[0]


def upright(
    stored: Floats, affine: Floats, name: object
) -> tuple[Floats, tuple[float, ...], Floats | None]:
    """The values as a `Raster` has them, their box, and the axes of a grid that is tilted.

    `stored` is indexed [i, j, sample] or [i, j, k, sample], and `affine` takes an index to the
    centre of its pixel. A tilted grid's box is measured along its own axes, from the same origin.
    """
    from nibabel import orientations

    if not np.isfinite(affine).all() or np.linalg.det(affine) == 0:
        raise InputError(f"{name}: its affine is singular or not finite")
    turn = orientations.io_orientation(affine)
    affine = affine @ orientations.inv_ornt_aff(turn, stored.shape)
    values = orientations.apply_orientation(stored, turn)
    steps, counts = affine[:-1, :-1], np.array(values.shape[:-1])
    ends = affine[:-1, -1:] + steps @ (np.outer(counts, [0, 1]) - 0.5)
    axes, along = None, np.diag(steps)
    if (np.abs(steps - np.diag(along)) @ counts > _MOST_DRIFT * along).any():
        axes = steps / np.linalg.norm(steps, axis=0)
        ends = np.linalg.solve(axes, ends)
    return np.flip(values.T, axis=-2), tuple(ends.T.ravel().tolist()), axes


def as_stored(
    values: Floats, affine: Floats, shape: Sequence[int], before: Sequence[int]
) -> tuple[Floats, Floats]:
    """Undo `upright` for one sample, which starts `before` pixels ahead of a file of this `shape`.

    Returns the values, and the matrix that takes their indices to the file's.
    """
    from nibabel import affines, orientations

    turn, axes = orientations.io_orientation(affine), len(shape)
    back = orientations.ornt_transform(orientations.io_orientation(np.eye(axes + 1)), turn)
    by_axis = np.flip(values, axis=-2).T
    stored = orientations.apply_orientation(by_axis if axes == 2 else np.atleast_3d(by_axis), back)
    shift = affines.from_matvec(np.eye(axes), -np.array([*before, 0, 0, 0][:axes]))
    own, other = (orientations.inv_ornt_aff(turn, counts) for counts in (stored.shape, shape))
    return stored, other @ shift @ np.linalg.inv(own)
