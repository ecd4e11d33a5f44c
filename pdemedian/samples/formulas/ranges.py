"""Interval arithmetic for formulas: what they can be anywhere in a simplex, up to rounding.

A range is two affine functions that enclose a value, each given at the corners. Sums keep their
slopes, so `x + y < 1` is known on both sides of its line. Other operations work on constants.
Where a value may be infinite or undefined, both ends are NaN.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from pdemedian.support.arrays import Floats, Mask


class Range(NamedTuple):
    """Each end is (corners, simplices), or has an axis of length 1 along which it is constant."""

    low: Floats
    high: Floats

    @classmethod
    def exactly(cls, values: Floats | float) -> "Range":
        return cls(*[np.atleast_2d(values)] * 2)

    def level(self) -> "Range":
        return Range(self.low.min(axis=0, keepdims=True), self.high.max(axis=0, keepdims=True))

    def number(self) -> float | None:
        """The value, if it is the same everywhere."""
        return self.low.item() if self.low.size == 1 and np.all(self.low == self.high) else None


def applied(name: str, function: Callable[..., Floats], operands: list[Range]) -> Range:
    """The range of the operation `name`, which `function` computes at points."""
    numbers = [operand.number() for operand in operands]
    if None not in numbers:
        low = high = np.atleast_2d(function(*np.array(numbers))).astype(float)
    elif name in _RULES:
        low, high = _RULES[name](*operands)
    elif name in _MONOTONE.split():
        low, high = _hull(*map(function, operands[0].level()))
    elif name in ("min", "max"):
        low, high = (function(*ends) for ends in zip(*(x.level() for x in operands), strict=True))
    else:
        tests = map(_compared, name.split(), operands, operands[1:])
        low, high = reduce(_RULES["and"], tests)
    is_unknown = _is_unknown(found := Range(low, high))
    if name not in _LOGIC and name[0] not in "<>=!":
        used = operands[:1] if name == "where" else operands
        is_unknown = reduce(np.logical_or, map(_is_unknown, used), is_unknown)
    return _unless(is_unknown, found, np.nan, np.nan) if is_unknown.any() else found


def _is_unknown(a: Range) -> Mask:
    return ~np.isfinite(a.high - a.low).all(axis=0, keepdims=True)


def _hull(*values: Floats) -> Range:
    return Range(reduce(np.minimum, values), reduce(np.maximum, values))


def _unless(is_unknown: Floats, known: Range, low: Floats | float, high: Floats | float) -> Range:
    return Range(np.where(is_unknown, low, known.low), np.where(is_unknown, high, known.high))


def _at_corners(function: Callable[..., Floats], a: Range, b: Range) -> Range:
    """For a function that is monotone in each argument."""
    return _hull(*(function(x, y) for x in a.level() for y in b.level()))


def _difference(a: Range, b: Range) -> Range:
    return Range(a.low - b.high, a.high - b.low)


def _product(a: Range, b: Range) -> Range:
    for factor, other in ((a.number(), b), (b.number(), a)):
        if factor is not None:
            return Range(*(factor * end for end in other[:: -1 if factor < 0 else 1]))
    return _at_corners(np.multiply, a, b)


def _inverse(a: Range) -> Range:
    low, high = a.level()
    return _unless((low <= 0) & (high >= 0), Range(1 / high, 1 / low), np.nan, np.nan)


def _size(a: Range) -> Range:
    low, high = a.level()
    return Range(np.maximum(low, -high).clip(min=0), np.maximum(-low, high))


def _power(base: Range, exponent: Range) -> Range:
    n = exponent.number()
    if n is not None and n % 1 == 0:
        whole = _hull(*(end ** abs(n) for end in (base.level() if n % 2 else _size(base))))
        return _inverse(whole) if n < 0 else whole
    return _unless(base.level().low < 0, _at_corners(np.power, base, exponent), -np.inf, np.inf)


def _passes(a: Range, start: float, period: float) -> Floats:
    """Whether it may be `start` and a multiple of `period`."""
    low, high = a.level()
    return np.ceil((low - start) / period) <= np.floor((high - start) / period)


def _wave(function: Callable[[Floats], Floats], crest: float) -> Callable[[Range], Range]:
    def rule(a: Range) -> Range:
        low, high = _hull(*map(function, a.level()))
        trough, top = (_passes(a, at, 2 * math.pi) for at in (crest + math.pi, crest))
        return Range(np.where(trough, -1.0, low), np.where(top, 1.0, high))

    return rule


def _tangent(a: Range) -> Range:
    return _unless(_passes(a, math.pi / 2, math.pi), Range(*np.tan(a.level())), -np.inf, np.inf)


def _angle(y: Range, x: Range) -> Range:
    meets_cut = (x.level().low <= 0) & (_size(y).low == 0)
    return _unless(meets_cut, _at_corners(np.arctan2, y, x), -math.pi, math.pi)


def _remainder(a: Range, b: Range) -> Range:
    turns = Range(*map(np.floor, _product(a, _inverse(b)).level()))
    within, (low, high) = _difference(a, _product(turns, b)).level(), b.level()
    return _unless(turns.high - turns.low > 0, within, low.clip(max=0), high.clip(min=0))


def _truth(a: Range) -> Range:
    return _unless(_is_unknown(a), Range(*(1.0 * (end > 0) for end in _size(a))), 0.0, 1.0)


def _negation(a: Range) -> Range:
    return _difference(Range.exactly(1.0), _truth(a))


def _chosen(test: Range, yes: Range, no: Range) -> Range:
    (surely, maybe), yes, no = _truth(test), yes.level(), no.level()
    return _unless(surely < maybe, _unless(surely, no, *yes), *_hull(*yes, *no))


def _compared(sign: str, a: Range, b: Range) -> Range:
    excess = (_difference(b, a) if "<" in sign else _difference(a, b)).level()
    if sign in ("==", "!="):
        return _truth(excess) if sign == "!=" else _negation(excess)
    known = Range(*(1.0 * (end >= 0 if "=" in sign else end > 0) for end in excess))
    return _unless(_is_unknown(excess), known, 0.0, 1.0)


_MONOTONE = "exp sinh tanh floor ceil sign sqrt log log2 log10 asin acos atan"
_LOGIC = ("not", "and", "&", "or", "|")
_RULES: dict[str, Callable[..., Range]] = {
    "+": lambda a, b: Range(a.low + b.low, a.high + b.high),
    "-": _difference,
    "*": _product,
    "/": lambda a, b: _product(a, _inverse(b)),
    **dict.fromkeys(("**", "^", "pow"), _power),
    "negative": lambda a: Range(-a.high, -a.low),
    "positive": lambda a: a,
    "abs": _size,
    "cosh": lambda a: Range(*np.cosh(_size(a))),
    "hypot": lambda a, b: Range(*map(np.hypot, _size(a), _size(b))),
    "sin": _wave(np.sin, math.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": _tangent,
    "atan2": _angle,
    "mod": _remainder,
    "where": _chosen,
    "not": _negation,
    **dict.fromkeys(("and", "&"), lambda a, b: Range(*map(np.minimum, _truth(a), _truth(b)))),
    **dict.fromkeys(("or", "|"), lambda a, b: Range(*map(np.maximum, _truth(a), _truth(b)))),
}
