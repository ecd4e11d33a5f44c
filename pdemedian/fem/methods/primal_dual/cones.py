"""Algebra of the Lorentz cone for the primal–dual method, in Nesterov–Todd scaling.

Every array has one row per sample of each cone. A row of `s` is (a, −∇u), a row of `z` is
(μ, σ), and W is the matrix with W z = W⁻¹ s.
"""

import math

from pdemedian.fem.linalg.jit import inline, kernel
from pdemedian.fem.linalg.vectors import Vector, combined, dot, read, scaled, write
from pdemedian.support.arrays import Floats

Pair = tuple[float, Vector]
# s, z, the unit scaling point (w0, w), the factor η, and a zero of the length of σ.
Point = tuple[Floats, Floats, Floats, Floats, Vector]
Move = tuple[Floats, Floats, tuple[float, float]]  # Δs, Δz, and how far to go along each


@inline
def _pair(rows: Floats, row: int, zero: Vector) -> Pair:
    return rows[row, 0], read(rows, row, 1, zero)


@inline
def _determinant(x: Pair) -> float:
    length = math.sqrt(dot(x[1], x[1]))
    return (x[0] - length) * (x[0] + length)


@inline
def _boost(w: Pair, sign: float, factor: float, x: Pair) -> Pair:
    """W x for sign 1 and factor η; W⁻¹ x for sign −1 and factor 1/η."""
    along = dot(w[1], x[1])
    tail = combined(factor, x[1], factor * (sign * x[0] + along / (1 + w[0])), w[1])
    return factor * (w[0] * x[0] + sign * along), tail


@inline
def _product(x: Pair, y: Pair) -> Pair:
    return x[0] * y[0] + dot(x[1], y[1]), combined(x[0], y[1], y[0], x[1])


@inline
def _quotient(y: Pair, x: Pair) -> Pair:
    """The pair whose Jordan product with x is y."""
    head = (x[0] * y[0] - dot(x[1], y[1])) / _determinant(x)
    return head, combined(1 / x[0], y[1], -head / x[0], x[1])


@inline
def _product_after(at: Point, move: Move, row: int, share: float) -> Pair:
    """The scaled s∘z after `move`; with a `share` of 0 in place of 1, that of the move alone."""
    (s, z, scaling, _, zero), (ds, dz, (dual, primal)) = at, move
    w, x, dx = _pair(scaling, row, zero), _pair(s, row, zero), _pair(ds, row, zero)
    y, dy = _pair(z, row, zero), _pair(dz, row, zero)
    x = share * x[0] + dual * dx[0], combined(share, x[1], dual, dx[1])
    y = share * y[0] + primal * dy[0], combined(share, y[1], primal, dy[1])
    return _product(_boost(w, -1.0, 1.0, x), _boost(w, 1.0, 1.0, y))


@inline
def _add_to_aim(at: Point, wanted: Pair, row: int, aim: Floats) -> None:
    """Add what changes the scaled product by `wanted`."""
    w, eta, zero = _pair(at[2], row, at[4]), at[3][row], at[4]
    point = _boost(w, 1.0, eta, _pair(at[1], row, zero))
    change = _boost(w, -1.0, 1 / eta, _quotient(wanted, point))
    aim[row, 0] += change[0]
    write(aim, row, 1, combined(1.0, read(aim, row, 1, zero), 1.0, change[1]))


@kernel
def scale(at: Point) -> None:
    s, z, scaling, eta, zero = at
    for row in range(s.shape[0]):
        primal, dual = _pair(z, row, zero), _pair(s, row, zero)
        size_s, size_z = math.sqrt(_determinant(dual)), math.sqrt(_determinant(primal))
        inner = (dual[0] * primal[0] + dot(dual[1], primal[1])) / (size_s * size_z)
        norm = math.sqrt(2 * (1 + inner))
        from_s, from_z = 1 / (size_s * norm), 1 / (size_z * norm)
        scaling[row, 0] = from_s * dual[0] + from_z * primal[0]
        write(scaling, row, 1, combined(from_s, dual[1], -from_z, primal[1]))
        eta[row] = math.sqrt(size_s / size_z)


@kernel
def tensors(at: Point, c: Floats, out: Floats) -> None:
    """K, with Δσ = K∇Δu + offset once Δa = cΔμ + ρ has eliminated a and μ."""
    scaling, eta, d = at[2], at[3], len(at[4])
    for row in range(scaling.shape[0]):
        isotropic = 1 / eta[row] ** 2
        softness = c[row] * isotropic
        along = 2 * isotropic * (1 - softness) / (1 + softness * (2 * scaling[row, 0] ** 2 - 1))
        for j in range(d):
            for k in range(d):
                out[row, j * d + k] = along * scaling[row, 1 + j] * scaling[row, 1 + k]
            out[row, j * d + j] += isotropic


@kernel
def directions(at: Point, law: Floats, aim: Floats, slopes: Floats, ds: Floats, dz: Floats) -> None:
    """Solve Δz + W⁻²Δs = aim and Δa = cΔμ + ρ, given ∇Δu and the `law` (c, ρ)."""
    scaling, eta, zero, c, rho = at[2], at[3], at[4], law[0], law[1]
    for row in range(scaling.shape[0]):
        w, target = _pair(scaling, row, zero), _pair(aim, row, zero)
        slope = read(slopes, row, 0, zero)
        isotropic = 1 / eta[row] ** 2
        along, stretch = dot(w[1], slope), 2 * w[0] ** 2 - 1
        free = target[0] - isotropic * (stretch * rho[row] + 2 * w[0] * along)
        dz[row, 0] = free / (1 + c[row] * isotropic * stretch)
        ds[row, 0] = c[row] * dz[row, 0] + rho[row]
        write(ds, row, 1, scaled(-1.0, slope))
        response = combined(isotropic, slope, 2 * isotropic * (w[0] * ds[row, 0] + along), w[1])
        write(dz, row, 1, combined(1.0, target[1], 1.0, response))


@kernel
def pressures(zero: Vector, x: Floats, dx: Floats, out: Floats) -> None:
    """For each row, 1/α for the longest step α that stays in the cone; at most 0 for no limit."""
    for row in range(x.shape[0]):
        point, change = _pair(x, row, zero), _pair(dx, row, zero)
        inverse = 1 / math.sqrt(_determinant(point))
        head = inverse * (point[0] * change[0] - dot(point[1], change[1]))
        tail = combined(
            1.0, change[1], -inverse * (head + change[0]) / (1 + inverse * point[0]), point[1]
        )
        out[row] = inverse * (math.sqrt(dot(tail, tail)) - head)


@kernel
def correct_aim(at: Point, predictor: Move, t: float, aim: Floats) -> None:
    """Mehrotra's correction: reach s∘z = (t, 0), allowing for the predictor's second-order term."""
    for row in range(len(aim)):
        head, tail = _product_after(at, predictor, row, 0.0)
        _add_to_aim(at, (t - head, scaled(-1.0, tail)), row, aim)


@kernel
def recentre_aim(at: Point, move: Move, low: float, high: float, aim: Floats) -> None:
    """Gondzio's correction: add to `aim` what brings the products after `move` into a band."""
    for row in range(len(aim)):
        head, tail = _product_after(at, move, row, 1.0)
        spread = math.sqrt(dot(tail, tail))
        small, large = head - spread, head + spread
        if small >= low and large <= high:
            continue
        for_small = max(min(max(small, low), high) - small, -high)
        for_large = max(min(max(large, low), high) - large, -high)
        tilt = (for_large - for_small) / (2 * spread) if spread > 0 else 0.0
        _add_to_aim(at, ((for_large + for_small) / 2, scaled(tilt, tail)), row, aim)
