"""Bounds as text, rounded outwards so that they still hold as printed."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context


def bracket(lower: float | str, upper: float | str, digits: int = 8) -> str:
    """With at most `digits` digits, and no more than show two of its width."""
    digits = min(digits, max(1, known_digits(lower, upper)) + 2)
    ends = ((float(lower), ROUND_FLOOR), (float(upper), ROUND_CEILING))
    rounded = (
        float(Context(digits, rounding).create_decimal(repr(end))) if math.isfinite(end) else end
        for end, rounding in ends
    )
    return "[" + ", ".join(f"{end:.{digits}g}" for end in rounded) + "]"


def estimate(value: float, lower: float | str, upper: float | str) -> str:
    """`value`, moved into the bracket, with the digits that it supports or needs to stay inside."""
    lower, upper = float(lower), float(upper)
    for digits in range(min(8, max(1, known_digits(lower, upper))), 9):
        text = f"{min(max(value, lower), upper):#.{digits}g}".replace(".e", "e").rstrip(".")
        if digits > max(1, known_digits(lower, upper)) or lower <= float(text) <= upper:
            break
    return text


def known_digits(lower: float | str, upper: float | str) -> int:
    """How many digits have a place value of at least the bracket's width."""
    width = float(upper) - float(lower)
    if not 0 < width < math.inf:
        return 16 if width <= 0 else 2
    return math.floor(math.log10(float(upper))) - math.ceil(math.log10(width)) + 1
