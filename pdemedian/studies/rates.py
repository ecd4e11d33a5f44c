"""Orders of convergence, and extrapolation, for values at steps x that fall to zero."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pdemedian.support.arrays import Floats

_STEADY = 0.15  # how far, relatively, local orders may differ and still show one rate
_DRIFT = 0.1  # of the correction: a logarithm in the law bends it unseen by four points
_ORDERS_TRIED = (0.05, 8.0)


@dataclass(frozen=True)
class Order:
    order: float  # the least-squares slope of log error against log x
    local_orders: list[float]  # between neighbours
    steady: bool  # whether three points or more all show that slope


@dataclass(frozen=True)
class Extrapolation:
    value: float
    uncertainty: float  # an estimate, not a bound
    order: float


def fit_order(x: Floats, errors: Floats) -> Order | None:
    if len(x) < 2 or np.any(np.diff(x) >= 0):
        return None
    log_x, log_errors = np.log(x), np.log(errors)
    order = float(np.polyfit(log_x, log_errors, 1)[0])
    local = np.diff(log_errors) / np.diff(log_x)
    steady = len(x) > 2 and bool(np.all(np.abs(local - order) < _STEADY * abs(order)))
    return Order(order, local.tolist(), steady)


def order_range(x: Floats, errors: Floats, bars: Floats) -> list[float]:
    """The least and the most that the fitted order can be, with each error within its bar."""
    centred = np.log(x) - np.log(x).mean()
    shares = centred / (centred @ centred)
    return [float(shares @ np.log(errors + side * np.sign(shares) * bars)) for side in (-1, 1)]


def extrapolate(x: Floats, values: Floats, noise: float) -> Extrapolation | None:
    """The limit of v + C xᵏ, if the last four values support one k. It needs no reference."""
    if len(x) < 4 or np.any(np.diff(x) >= 0) or np.any(np.abs(np.diff(values[-4:])) <= noise):
        return None
    earlier, last = _through(x[-4:-1], values[-4:-1]), _through(x[-3:], values[-3:])
    if earlier is None or last is None or abs(earlier[1] - last[1]) > _STEADY * last[1]:
        return None
    uncertainty = abs(last[0] - earlier[0]) + _DRIFT * abs(last[0] - float(values[-1]))
    return Extrapolation(last[0], uncertainty, last[1])


def _through(x: Floats, values: Floats) -> tuple[float, float] | None:
    """The v and k of the power law through three points, if there is one."""
    ratio = (values[0] - values[1]) / (values[1] - values[2])
    x = x / x[2]

    def mismatch(order: float) -> float:
        return (x[0] ** order - x[1] ** order) / (x[1] ** order - 1) - ratio

    if mismatch(_ORDERS_TRIED[0]) * mismatch(_ORDERS_TRIED[1]) >= 0:
        return None
    order = brentq(mismatch, *_ORDERS_TRIED)
    return float(values[2] - (values[1] - values[2]) / (x[1] ** order - 1)), float(order)
