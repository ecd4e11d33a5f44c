"""Choosing the steps of Douglas–Rachford as it runs.

A step has the units of a primal unknown over its dual. The ratio of their sizes is a steady but
rough estimate; the ratio of their recent changes is sharper, but can run away. Their geometric
mean was the fastest on smooth, sharp-edged and Dirac samples alike.
"""

import math

import numpy as np

from pdemedian.grid.douglas_rachford import DouglasRachford
from pdemedian.support.arrays import Floats

RELAXATION = 1.8
_BIAS = 2.5  # the lower bound lags behind the upper one, and longer steps favour it
_LARGEST_CHANGE = 10.0
_WAIT = 4 / 3  # changes get rarer, so that the iteration has ever longer runs at fixed steps


class StepControl:
    """Adjusts an iteration whose metric is its weights, so that all thresholds are equal."""

    def __init__(self, method: DouglasRachford) -> None:
        self._method = method
        self._due = 1.0
        self._earlier: dict[str, tuple[Floats, Floats]] = {}

    def adjust(self, iteration: int) -> None:
        if iteration < self._due:
            return
        self._due = _WAIT * iteration
        method, step = self._method, self._method.thresholds[0]
        flows, median = method.flows(), method.median()
        root = np.sqrt(method.metric)[:, None, None]
        for_flows = self._factor("flows", root * flows, root * (method.eta - flows), step)
        for_median = for_flows
        if method.kappa:
            for_median = self._factor("median", median, method.mu - median, step * method.kappa)
        method.scale_steps(for_flows, for_median)

    def _factor(self, block: str, primal: Floats, dual_times_step: Floats, step: float) -> float:
        dual = dual_times_step / step
        earlier_primal, earlier_dual = self._earlier.get(block, (0.0, 0.0))
        self._earlier[block] = primal, dual
        primal_size = math.sqrt(np.linalg.norm(primal) * np.linalg.norm(primal - earlier_primal))
        dual_size = math.sqrt(np.linalg.norm(dual) * np.linalg.norm(dual - earlier_dual))
        if dual_size == 0:
            return 1.0
        halfway = math.sqrt(_BIAS * primal_size / dual_size / step)
        return min(max(halfway, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
