"""What the user has said of a sample's file."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

STACK = "--stack (stack = true in a problem file, stack=True in Python)"
VARIABLE = "--variable (variable = in a problem file or in Python)"


@dataclass(frozen=True)
class Reading:
    """How to read a file or an array. Each kind of file heeds the options that apply to it."""

    read_as: str | None = None
    stack: bool = False
    box: Sequence[float] | None = None
    pixel_size: ArrayLike | None = None
    bright: bool = False
    white: float | None = None
    first_row: str | None = None
    variable: str | None = None
    columns: Sequence[str | int] | None = None
    no_data: float | None = None
    clip_negative: bool = False
