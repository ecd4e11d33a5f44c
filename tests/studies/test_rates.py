"""Fitted orders and extrapolation, on sequences whose laws are known."""

import itertools

import numpy as np
import pytest

from pdemedian.studies.rates import extrapolate, fit_order, order_range

STEPS = np.array([0.3, 0.11, 0.05, 0.02, 0.007])


@pytest.mark.parametrize("seed", range(20))
def test_a_power_law_is_recovered_on_uneven_steps(seed):
    limit, constant, order = np.random.default_rng(seed).uniform([-1, -3, 0.3], [1, 3, 3])
    errors = constant * STEPS**order
    fit, found = fit_order(STEPS, np.abs(errors)), extrapolate(STEPS, limit + errors, noise=0)
    assert fit.steady
    assert (fit.order, found.order, found.value) == pytest.approx((order, order, limit), abs=1e-7)


def test_the_uncertainty_covers_a_logarithm():
    steps = 2.0 ** -np.arange(9, 13)
    found = extrapolate(steps, steps * np.log(steps), noise=0)
    assert abs(found.value) < found.uncertainty < abs(steps[-1] * np.log(steps[-1])) / 2


def test_a_plateau_is_not_steady():
    assert not fit_order(STEPS, STEPS**2 + 1e-3).steady


@pytest.mark.parametrize(
    ("values", "noise"),
    [
        (STEPS * [1, -1, 1, -1, 1], 0),
        (np.log(STEPS), 0),
        (STEPS + 300 * STEPS**3, 0),
        (1 + STEPS**2, 1e-3),
    ],
)
def test_nothing_is_extrapolated_without_support(values, noise):
    assert extrapolate(STEPS, values, noise) is None


def test_the_range_is_that_of_the_orders_within_the_bars():
    errors = STEPS**1.5
    bars = errors * np.linspace(0.05, 0.6, len(STEPS))
    corners = itertools.product([-1, 1], repeat=len(STEPS))
    orders = [fit_order(STEPS, errors + bars * signs).order for signs in corners]
    assert order_range(STEPS, errors, bars) == pytest.approx([min(orders), max(orders)])
