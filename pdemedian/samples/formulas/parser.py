"""Arithmetic text to a list of NumPy operations in postfix order. Nothing is run as Python."""

import math
import re
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple, NoReturn

import numpy as np

from pdemedian.support.errors import InputError
from pdemedian.support.limits import MAX_FORMULA_LENGTH, MAX_FORMULA_NESTING
from pdemedian.support.text import choices, shown


class Operation(NamedTuple):
    name: str  # as it is written; for a chain of comparisons, their signs
    function: Callable[..., Any]
    operands: int


Step = float | str | Operation  # a number, a coordinate's name, or an operation on the stack

COORDINATES = ("x", "y", "z")
_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_UNARY = "abs sqrt exp log log2 log10 sin cos tan sinh cosh tanh floor ceil sign"
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{
        prefix + name: (getattr(np, "arc" + name), operands)
        for name, operands in (("sin", 1), ("cos", 1), ("tan", 1), ("tan2", 2))
        for prefix in ("a", "arc")
    },
    "hypot": (np.hypot, 2),
    "pow": (np.power, 2),
    "mod": (np.mod, 2),
    "where": (lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)), 3),
    "min": (lambda *values: reduce(np.minimum, values), None),
    "max": (lambda *values: reduce(np.maximum, values), None),
}
_COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
_BINARY: dict[str, tuple[int, Callable[..., Any]]] = {
    **dict.fromkeys(("or", "|"), (_OR, np.logical_or)),
    **dict.fromkeys(("and", "&"), (_AND, np.logical_and)),
    **{sign: (_COMPARE, test) for sign, test in _COMPARISONS.items()},
    "+": (_SUM, np.add),
    "-": (_SUM, np.subtract),
    "*": (_PRODUCT, np.multiply),
    "/": (_PRODUCT, np.divide),
    **dict.fromkeys(("**", "^"), (_POWER, np.power)),
}
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|[^\W\d][A-Za-z0-9_]*|\*\*|[<>=!]=|\S")


def parse(text: str, name: str) -> list[Step]:
    if len(text) > MAX_FORMULA_LENGTH:
        raise InputError(
            f"{name}: {len(text):,} characters are over the limit of {MAX_FORMULA_LENGTH:,}"
        )
    return _Parser(text, name).whole()


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str, name: str) -> None:
        self._text, self._name = text, name
        matches = _TOKEN.finditer(text.replace("−", "-"))
        self._tokens = [(match[0], match.start()) for match in matches] + [("", len(text))]
        self._next = 0
        self._steps: list[Step] = []

    def whole(self) -> list[Step]:
        self._expression(_OR, 0)
        self._expect("")
        return self._steps

    @property
    def _token(self) -> str:
        return self._tokens[self._next][0]

    def _take(self) -> str:
        self._next += 1
        return self._tokens[self._next - 1][0]

    def _refuse(self, cause: str) -> NoReturn:
        position = self._tokens[self._next][1]
        near = shown(self._text[max(position - 20, 0) : position + 20])
        raise InputError(f"{self._name}: at character {position + 1} of {near}: {cause}")

    def _expect(self, wanted: str) -> None:
        token = self._token
        if token == wanted:
            self._take()
        elif not token:
            self._refuse(f"{wanted!r} is missing")
        elif token == ",":
            self._refuse("unexpected ',': write decimals with a point")
        elif token == "(" or token[0].isalnum():
            self._refuse(f"an operator, such as *, is missing before {shown(token)}")
        else:
            self._refuse(f"unexpected {shown(token)}")

    def _expression(self, weakest: int, depth: int) -> None:
        if depth > MAX_FORMULA_NESTING:
            self._refuse(f"nested more deeply than the limit of {MAX_FORMULA_NESTING}")
        self._operand(weakest, depth)
        while self._token in _BINARY and _BINARY[self._token][0] >= weakest:
            strength, function = _BINARY[self._token]
            if strength == _COMPARE:
                self._comparisons(depth)
                continue
            sign = self._take()
            if strength == _POWER:
                self._expression(_SIGN, depth + 1)
            else:
                self._expression(strength + 1, depth)
            self._steps.append(Operation(sign, function, 2))

    def _comparisons(self, depth: int) -> None:
        """a < b < c means a < b and b < c."""
        tests = []
        while self._token in _COMPARISONS:
            tests.append(self._take())
            self._expression(_SUM, depth)
            if len(tests) > MAX_FORMULA_NESTING:
                self._refuse(f"more than {MAX_FORMULA_NESTING} comparisons are chained")

        def chained(*values: Any) -> Any:
            pairs = zip(tests, values, values[1:], strict=False)
            return reduce(np.logical_and, (_COMPARISONS[sign](a, b) for sign, a, b in pairs))

        self._steps.append(Operation(" ".join(tests), chained, len(tests) + 1))

    def _operand(self, weakest: int, depth: int) -> None:
        token = self._token
        if token in ("+", "-"):
            self._take()
            self._expression(_SIGN, depth + 1)
            function = np.negative if token == "-" else np.positive
            self._steps.append(Operation(function.__name__, function, 1))
        elif token == "not" and weakest <= _NOT:
            self._take()
            self._expression(_NOT, depth + 1)
            self._steps.append(Operation(token, np.logical_not, 1))
        elif token == "(":
            self._take()
            self._expression(_OR, depth + 1)
            self._expect(")")
        elif _NUMBER.fullmatch(token):
            self._steps.append(float(self._take()))
        elif token in COORDINATES:
            self._steps.append(self._take())
        elif token in _CONSTANTS:
            self._steps.append(_CONSTANTS[self._take()])
        elif token in _FUNCTIONS:
            self._call(depth)
        elif token.isidentifier() and token not in (*_BINARY, "not"):
            known = [*COORDINATES, "pi", "e", *_FUNCTIONS]
            self._refuse(f"unknown name {shown(token)}; {choices(token, known)}")
        else:
            self._refuse(f"unexpected {shown(token)}" if token else "a value is missing")

    def _call(self, depth: int) -> None:
        name = self._take()
        function, wanted = _FUNCTIONS[name]
        if self._token != "(":
            self._refuse(f"{name} needs its arguments in round brackets")
        given = 0
        while given == 0 or self._token == ",":
            self._take()
            self._expression(_OR, depth + 1)
            given += 1
            if wanted is None and given > 1:
                self._steps.append(Operation(name, function, 2))  # in pairs, for a short stack
        if self._token == ")" and (given != wanted if wanted else given < 2):
            self._refuse(f"{name} takes {wanted or 'at least 2'} argument(s), not {given}")
        self._expect(")")
        if wanted:
            self._steps.append(Operation(name.replace("arc", "a"), function, wanted))
