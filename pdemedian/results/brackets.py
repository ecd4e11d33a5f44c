"""Bounds as text, rounded outwards so that they still hold as printed."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context


def bracket(lower: float | str, upper: float | str, digits: int = 8) -> str:
    ends = ((float(lower), ROUND_FLOOR), (float(upper), ROUND_CEILING))
    rounded = (
        float(Context(digits, rounding).create_decimal(repr(end))) if math.isfinite(end) else end
        for end, rounding in ends
    )
    return "[" + ", ".join(f"{end:.{digits}g}" for end in rounded) + "]"
