"""What the package raises, warns of and notes, when the cause is in the input."""


class InputError(ValueError):
    """The input cannot be used. The message names the file, the place and the cause."""


class InputWarning(UserWarning):
    """The input was used, but may not mean what its author intended."""


class Caveat(str):
    """A note on a run that is also a reason why its bracket is not `guaranteed`."""
