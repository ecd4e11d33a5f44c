"""What the package raises, and warns of, when the fault is in the input."""


class InputError(ValueError):
    """The input cannot be used. The message names the file, the place and the cause."""


class InputWarning(UserWarning):
    """The input was used, but may not mean what its author intended."""
