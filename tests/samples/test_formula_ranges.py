"""Interval arithmetic encloses a formula's values, and tightly."""

import numpy as np
import pytest

from pdemedian.samples.formulas.formula import Formula, formula_range
from pdemedian.samples.formulas.parser import _BINARY, _FUNCTIONS

LEAVES = ["x", "y", "z", "2", "-1.5", "3", "0.5", "0", "(x - y)", "(4 * z)"]


def random_formula(random, depth):
    if not depth:
        return random.choice(LEAVES)
    parts = [random_formula(random, random.integers(depth)) for _ in range(3)]
    name = random.choice([*_FUNCTIONS, *_BINARY, *_BINARY, "not", "minus", "chain"])
    if name in _FUNCTIONS:
        return f"{name}({', '.join(parts[: _FUNCTIONS[name][1] or 3])})"
    forms = {"not": "(not {})", "minus": "(-{})", "chain": "({} < {} <= {})"}
    return forms.get(name, f"(({{}}) {name} ({{}}))").format(*parts)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_random_formulas_stay_within_their_ranges():
    random, widths = np.random.default_rng(0), []
    for _ in range(1500):
        formula, size = Formula(random_formula(random, 3)), random.choice([1e-3, 0.3, 3])
        simplices = random.normal(size=(20, 1, 3)) + size * random.normal(size=(20, 4, 3))
        points = random.dirichlet([0.5] * 4, 30) @ simplices
        values, (low, high) = formula(points.T), formula_range(formula, simplices)
        inside = (low - 1e-9 * abs(low) <= values + 1e-9) & (
            values - 1e-9 <= high + 1e-9 * abs(high)
        )
        assert np.all(inside | ~np.isfinite(values).all(axis=0)), formula
        if size < 0.01 and np.isfinite(values).all():
            widths += ((high - low) / (1 + np.abs(values).max(axis=0))).tolist()
    assert np.mean(np.less(widths, 0.05)) > 0.9  # the others pass a jump, or an undefined part


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x + y < 1", (1, 1)),
        ("x + y >= 1", (0, 0)),
        ("1 + (y > 0)", (2, 2)),
        ("1 + 100 * (abs(x - 0.3) < 1e-9)", (1, 101)),
        ("(x - 0.5)**2", (0, 0.25)),
        ("1 / (1 + x + y)", (0.5, 1)),
        ("sin(4 * x)", (np.sin(4), 1)),
        ("1 / (x - 0.5)", (-np.inf, np.inf)),
    ],
)
def test_ranges_on_the_unit_triangle(text, expected):
    triangle = np.array([[[0.0, 0], [1, 0], [0, 1]]])
    assert formula_range(Formula(text), triangle)[:, 0] == pytest.approx(expected, abs=1e-12)
