"""What the package raises, warns of and notes, when the cause is in the input."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The input cannot be used. The message names the file, the place and the cause.

    A collective call raises it on every rank.

    Example:
        >>> try:
        ...     pm.Points([[0, 0]], weights=[-1])
        ... except pm.InputError as error:
        ...     print("negative" in str(error))
        True
    """


class InputWarning(UserWarning):
    """The input was used, but may not mean what its author intended.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=pm.InputWarning):
        ...     samples = pm.read_samples("ring.png")  # a doubt would now be an error
    """


class Caveat(str):
    """A note on a run that is also a reason why its bracket is not `guaranteed`."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


@contextmanager
def decoding(name: object, what: str) -> Iterator[None]:
    """Blame the file for a failure of its format's library, which may raise any kind of error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # rasterio's own message only points to its cause.
        cause = " ".join(str(error.__cause__ or error).split())
        raise InputError(f"{name}: truncated, or not {what}: {cause}") from None
