"""Per-cell algebra of the Lorentz cone for the primal–dual method, in Nesterov–Todd scaling.

Every array has one row per sample of each cell. A row of `s` is (a, −∇u), a row of `z` is
(μ, σ), and `scaling` holds the unit scaling point (w0, w). W is the matrix with W z = W⁻¹ s.
"""

import math

from pdemedian.fem.linalg.jit import Vector, combined, dot, inline, kernel, read, scaled, write
from pdemedian.support.arrays import Floats

Element = tuple[float, Vector]


@inline
def _element(rows: Floats, row: int) -> Element:
    return rows[row, 0], read(rows, row, 1)


@inline
def _determinant(x: Element) -> float:
    length = math.sqrt(dot(x[1], x[1]))
    return (x[0] - length) * (x[0] + length)


@inline
def _boost(w: Element, sign: float, factor: float, x: Element) -> Element:
    """W x for sign 1 and factor η; W⁻¹ x for sign −1 and factor 1/η."""
    along = dot(w[1], x[1])
    tail = combined(factor, x[1], factor * (sign * x[0] + along / (1 + w[0])), w[1])
    return factor * (w[0] * x[0] + sign * along), tail


@inline
def _product(x: Element, y: Element) -> Element:
    return x[0] * y[0] + dot(x[1], y[1]), combined(x[0], y[1], y[0], x[1])


@inline
def _quotient(y: Element, x: Element) -> Element:
    """The element whose Jordan product with x is y."""
    head = (x[0] * y[0] - dot(x[1], y[1])) / _determinant(x)
    return head, combined(1 / x[0], y[1], -head / x[0], x[1])


@inline
def _moved(rows: Floats, changes: Floats, row: int, step: float) -> Element:
    x, change = _element(rows, row), _element(changes, row)
    return x[0] + step * change[0], combined(1.0, x[1], step, change[1])


@kernel
def scale(s: Floats, z: Floats, scaling: Floats, eta: Floats) -> None:
    for row in range(s.shape[0]):
        primal, dual = _element(z, row), _element(s, row)
        size_s, size_z = math.sqrt(_determinant(dual)), math.sqrt(_determinant(primal))
        inner = (dual[0] * primal[0] + dot(dual[1], primal[1])) / (size_s * size_z)
        norm = math.sqrt(2 * (1 + inner))
        from_s, from_z = 1 / (size_s * norm), 1 / (size_z * norm)
        scaling[row, 0] = from_s * dual[0] + from_z * primal[0]
        write(scaling, row, 1, combined(from_s, dual[1], -from_z, primal[1]))
        eta[row] = math.sqrt(size_s / size_z)


@kernel
def tensors(scaling: Floats, eta: Floats, c: Floats, out: Floats) -> None:
    """K, with Δσ = K∇Δu + offset once Δa = cΔμ + ρ has eliminated a and μ."""
    d = scaling.shape[1] - 1
    for row in range(scaling.shape[0]):
        isotropic = 1 / eta[row] ** 2
        softness = c[row] * isotropic
        along = 2 * isotropic * (1 - softness) / (1 + softness * (2 * scaling[row, 0] ** 2 - 1))
        for j in range(d):
            for k in range(d):
                out[row, j * d + k] = along * scaling[row, 1 + j] * scaling[row, 1 + k]
            out[row, j * d + j] += isotropic


@kernel
def directions(
    scaling: Floats,
    eta: Floats,
    c: Floats,
    rho: Floats,
    aim: Floats,
    gradient: Floats,
    ds: Floats,
    dz: Floats,
) -> None:
    """Solve Δz + W⁻²Δs = aim and Δa = cΔμ + ρ, given ∇Δu."""
    for row in range(scaling.shape[0]):
        w, target, slope = _element(scaling, row), _element(aim, row), read(gradient, row, 0)
        isotropic = 1 / eta[row] ** 2
        along, stretch = dot(w[1], slope), 2 * w[0] ** 2 - 1
        free = target[0] - isotropic * (stretch * rho[row] + 2 * w[0] * along)
        dz[row, 0] = free / (1 + c[row] * isotropic * stretch)
        ds[row, 0] = c[row] * dz[row, 0] + rho[row]
        write(ds, row, 1, scaled(-1.0, slope))
        response = combined(isotropic, slope, 2 * isotropic * (w[0] * ds[row, 0] + along), w[1])
        write(dz, row, 1, combined(1.0, target[1], 1.0, response))


@kernel
def pressures(x: Floats, dx: Floats, out: Floats) -> None:
    """For each row, 1/α for the longest step α that stays in the cone; at most 0 for no limit."""
    for row in range(x.shape[0]):
        point, change = _element(x, row), _element(dx, row)
        inverse = 1 / math.sqrt(_determinant(point))
        head = inverse * (point[0] * change[0] - dot(point[1], change[1]))
        tail = combined(
            1.0, change[1], -inverse * (head + change[0]) / (1 + inverse * point[0]), point[1]
        )
        out[row] = inverse * (math.sqrt(dot(tail, tail)) - head)


@kernel
def corrected_aim(
    s: Floats,
    z: Floats,
    scaling: Floats,
    eta: Floats,
    ds: Floats,
    dz: Floats,
    t: float,
    aim: Floats,
) -> None:
    """Mehrotra's right side: reach s∘z = (t, 0), allowing for the predictor's second-order term."""
    for row in range(s.shape[0]):
        w, primal = _element(scaling, row), _element(z, row)
        second = _product(
            _boost(w, -1.0, 1.0, _element(ds, row)), _boost(w, 1.0, 1.0, _element(dz, row))
        )
        wanted = (t - second[0], scaled(-1.0, second[1]))
        change = _boost(w, -1.0, 1 / eta[row], _quotient(wanted, _boost(w, 1.0, eta[row], primal)))
        aim[row, 0] = change[0] - primal[0]
        write(aim, row, 1, combined(1.0, change[1], -1.0, primal[1]))


@kernel
def recentre_aim(
    s: Floats,
    z: Floats,
    scaling: Floats,
    eta: Floats,
    ds: Floats,
    dz: Floats,
    steps: tuple[float, float],
    band: tuple[float, float],
    aim: Floats,
) -> None:
    """Gondzio's correction: add to `aim` what brings the products after `steps` into `band`."""
    low, high = band
    for row in range(s.shape[0]):
        w = _element(scaling, row)
        head, tail = _product(
            _boost(w, -1.0, 1.0, _moved(s, ds, row, steps[0])),
            _boost(w, 1.0, 1.0, _moved(z, dz, row, steps[1])),
        )
        spread = math.sqrt(dot(tail, tail))
        small, large = head - spread, head + spread
        if small >= low and large <= high:
            continue
        for_small = max(min(max(small, low), high) - small, -high)
        for_large = max(min(max(large, low), high) - large, -high)
        tilt = (for_large - for_small) / (2 * spread) if spread > 0 else 0.0
        wanted = ((for_large + for_small) / 2, scaled(tilt, tail))
        point = _boost(w, 1.0, eta[row], _element(z, row))
        change = _boost(w, -1.0, 1 / eta[row], _quotient(wanted, point))
        aim[row, 0] += change[0]
        write(aim, row, 1, combined(1.0, read(aim, row, 1), 1.0, change[1]))


@kernel
def products(
    s: Floats, z: Floats, ds: Floats, dz: Floats, steps: tuple[float, float], out: Floats
) -> None:
    for row in range(s.shape[0]):
        out[row] = _product(_moved(s, ds, row, steps[0]), _moved(z, dz, row, steps[1]))[0]
