"""UFL expressions that are no polynomials, evaluated anywhere in a mesh and its refinements."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl
from scipy import special
from ufl.algorithms import apply_algebra_lowering, apply_derivatives, expand_indices

from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.loads.densities import Probed, Probes, kept_if_close
from pdemedian.fem.loads.functions import (
    Expression,
    Polynomials,
    basis,
    home_of,
    is_polynomial,
    projected,
    scalar_of,
    values_at,
)
from pdemedian.fem.loads.moments import Moments, Sample
from pdemedian.support.arrays import Floats

_SAME_NAME = "Abs Sqrt Exp Cos Sin Tan Cosh Sinh Tanh Acos Asin Atan Atan2 Power"
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name.lower()) for name in _SAME_NAME.split()},
    **{"Sum": np.add, "Product": np.multiply, "Division": np.divide, "Ln": np.log},
    **{"Erf": special.erf, "MinValue": np.minimum, "MaxValue": np.maximum},
    **{"LT": np.less, "LE": np.less_equal, "GT": np.greater, "GE": np.greater_equal},
    **{"EQ": np.equal, "NE": np.not_equal, "Conditional": np.where},
    **{"AndCondition": np.logical_and, "OrCondition": np.logical_or},
    **{"NotCondition": np.logical_not},
    **{"BesselJ": special.jv, "BesselY": special.yv, "BesselI": special.iv, "BesselK": special.kv},
}


@dataclass(frozen=True, eq=False)
class Composed:
    """Elementary functions of the coordinates and of `leaves`, such as Functions."""

    expression: Expression
    leaves: dict[Expression, Polynomials]

    def on(self, geometry: Geometry) -> "Composed":
        """On a geometry that was refined from this one's. Collective."""
        return replace(self, leaves={node: leaf.on(geometry) for node, leaf in self.leaves.items()})

    def at(self, probes: Probes) -> Floats:
        known: dict[Expression, Any] = {}

        def value(node: Expression) -> Any:
            if node not in known:
                known[node] = computed(node)
            return known[node]

        def computed(node: Expression) -> Any:
            if (leaf := self.leaves.get(node)) is not None:
                element = basis(leaf.geometry.dimension, leaf.degree)
                own, corners = leaf.values[probes.cells], probes.shapes[:, :, 1:]
                return values_at(element, own, probes.rule, corners)
            if _is_coordinate(node):
                return probes.points[..., int(node.ufl_operands[1][0])]
            if isinstance(node, ufl.classes.ConstantValue):
                return float(node)
            return _OPERATIONS[type(node).__name__](*map(value, node.ufl_operands))

        with np.errstate(all="ignore"):
            return np.broadcast_to(value(self.expression), probes.points.shape[:2]).astype(float)


@dataclass(frozen=True, eq=False)
class Refitted:
    """An expression as it was `fitted` to the first mesh, unless probing it shows much more."""

    fitted: Sample
    probed: Probed

    def moments(self, geometry: Geometry, degree: int) -> Moments:
        return kept_if_close(
            geometry, *(x.moments(geometry, degree) for x in (self.fitted, self.probed))
        )


def composed(geometry: Geometry, expression: object, name: str) -> Composed | None:
    """None unless it is an expression on this mesh or one below, and no polynomial. Collective."""
    if not isinstance(expression, ufl.core.expr.Expr) or is_polynomial(expression):
        return None
    if not geometry.descends_from(home := home_of(geometry, expression, name)):
        return None
    lowered = apply_algebra_lowering.apply_algebra_lowering(scalar_of(expression, name))
    scalar = expand_indices(apply_derivatives.apply_derivatives(lowered))
    leaves: dict[Expression, Polynomials] = {}
    waiting, seen = [scalar], set()
    while waiting:
        if (node := waiting.pop()) in seen:
            continue
        seen.add(node)
        if type(node).__name__ in _OPERATIONS:
            waiting += node.ufl_operands
        elif not (_is_coordinate(node) or isinstance(node, ufl.classes.ConstantValue)):
            leaves[node] = projected(home, node)
    return Composed(scalar, leaves).on(geometry)


def _is_coordinate(node: Expression) -> bool:
    is_entry = isinstance(node, ufl.classes.Indexed)
    return is_entry and isinstance(node.ufl_operands[0], ufl.classes.SpatialCoordinate)
