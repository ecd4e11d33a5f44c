"""Bounds as text, rounded outwards so that they still hold as printed."""

import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any


def bracket(lower: float | str, upper: float | str, digits: int = 8) -> str:
    """With at most `digits` digits, and no more than show two of its width."""
    digits = min(digits, max(1, known_digits(lower, upper)) + 2)
    ends = ((float(lower), ROUND_FLOOR), (float(upper), ROUND_CEILING))
    rounded = (
        float(Context(digits, rounding).create_decimal(repr(end))) if math.isfinite(end) else end
        for end, rounding in ends
    )
    return "[" + ", ".join(f"{end:.{digits}g}" for end in rounded) + "]"


def percent(share: float) -> str:
    return f"{float(Context(2, ROUND_CEILING).create_decimal(repr(100 * share))):g}%"


def estimate(value: float, lower: float | str, upper: float | str) -> str:
    """`value`, with the digits that the bracket supports, or one more to stay inside it."""
    lower, upper = float(lower), float(upper)
    for digits in range(min(8, max(1, known_digits(lower, upper))), 9):
        text = f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")
        if digits > max(1, known_digits(lower, upper)) or lower <= float(text) <= upper:
            break
    return text


def distance_brackets(summary: Mapping[str, Any]) -> list[Any]:
    """Of W1 from the median to each sample: the true ones if the run has them."""
    if "continuous_distances" in summary:
        return summary["continuous_distances"]
    return list(zip(summary["distance_lower_bounds"], summary["distances"], strict=True))


def known_digits(lower: float | str, upper: float | str) -> int:
    """How many digits have a place value of at least the bracket's width."""
    width = float(upper) - float(lower)
    if not 0 < width < math.inf:
        return 16 if width <= 0 else 2
    return math.floor(math.log10(float(upper))) - math.ceil(math.log10(width)) + 1
