import pickle

import numpy as np
import pytest

from pdemedian.samples.formulas.formula import Formula
from pdemedian.support.errors import InputError
from pdemedian.support.limits import MAX_FORMULA_NESTING

pytestmark = pytest.mark.filterwarnings("error")

POINTS = x, y, z = np.random.default_rng(0).random((3, 50))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("exp(-50*((x-0.3)**2 + (y-0.5)**2))", np.exp(-50 * ((x - 0.3) ** 2 + (y - 0.5) ** 2))),
        ("1 + 2*x^2", 1 + 2 * x**2),
        ("-x^2", -(x**2)),
        ("2^-x*3", 3 * 2**-x),
        ("2**3**2", 512),
        ("1 - x - y", 1 - x - y),
        ("1/2/x", 0.5 / x),
        ("1e-1 + .5E1 + e + pi", 5.1 + np.e + np.pi),
        ("0.2 < x <= 0.7", (x > 0.2) & (x <= 0.7)),
        ("x > 0.5 & y < 0.5 | z > 0.9", (x > 0.5) & (y < 0.5) | (z > 0.9)),
        ("not x > 0.5 and y < 0.5", (x <= 0.5) & (y < 0.5)),
        ("(x > 0.5) + (y > 0.5) - (z > 0.5)", 1.0 * (x > 0.5) + (y > 0.5) - (z > 0.5)),
        ("max(x, y, 0.5) - min(z, 0.5)", np.maximum(x, y).clip(0.5) - z.clip(max=0.5)),
        ("where(x > 0.5, sqrt(x - 0.5), abs(-y))", np.where(x > 0.5, abs(x - 0.5) ** 0.5, y)),
        ("atan2(y, x)\n * log(z)", np.arctan2(y, x) * np.log(z)),
        ("9**9**9", np.inf),
        ("0/0", np.nan),
        ("(-8)^(1/3)", np.nan),
        pytest.param("+".join("x" * 5000), 5000 * x, id="long sum"),
    ],
)
def test_value(text, expected):
    values = pickle.loads(pickle.dumps(Formula(text)))(POINTS)
    assert (values.shape, values.dtype) == ((50,), float)
    np.testing.assert_allclose(values, expected)


def test_dimension_is_the_highest_coordinate():
    assert [Formula(text).dimension for text in ("exp(1)", "x", "y", "x*z")] == [0, 1, 2, 3]


def test_deepest_nesting_fits_the_stack():
    text = "x"
    for _ in range(MAX_FORMULA_NESTING):
        text = f"0 or 1 and 0 < 1 + 1 * abs({text})"
    assert Formula(text)(POINTS).tolist() == [1] * 50


@pytest.mark.parametrize(
    "text",
    ["", "x +", "(x", "x)", "x.real", "x[0]", "sin", "sin()", "min(x)", "x = 1", "1 if x else 0",
     "0,5", "x²", "x // 2", "1j", "'a'", "lambda: 1", "x(2)", "1.2.3", 3],
)  # fmt: skip
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match=r"^density: "):
        Formula(text, "density")
