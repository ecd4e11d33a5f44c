"""What a file holds, when it is named with no word on its kind."""

from pathlib import Path

from pdemedian.samples.images import read_image
from pdemedian.samples.kinds import Image, Points
from pdemedian.samples.points import read_points
from pdemedian.support.errors import InputError
from pdemedian.support.text import FilePath


def read_sample(path: FilePath, dimension: int | None, *, bright: bool = False) -> Image | Points:
    """Read a sample for a domain in R^dimension, or None if there is no domain. Not collective."""
    if Path(path).suffix.lower() not in (".csv", ".tsv", ".txt", ".dat"):
        return read_image(path, bright=bright)
    if dimension is None:
        raise InputError(f"{path}: points need a domain: pass --mesh, or write a problem file")
    return read_points(path, dimension)
