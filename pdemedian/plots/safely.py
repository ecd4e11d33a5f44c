"""Pictures come after the result is stored, and must not cost it."""

import warnings
from collections.abc import Callable


def draw_safely(draw: Callable[[], object], what: str = "its picture") -> None:
    try:
        draw()
    except Exception as error:
        warnings.warn(f"the result is saved, but {what} failed: {error}", stacklevel=2)
