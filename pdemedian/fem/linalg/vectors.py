"""Small vectors for the kernels: tuples, which stay in registers.

A tuple's length is part of its type, so a kernel is compiled for each dimension that it meets.
Kernels learn the dimension from a tuple of zeros that they are passed. These operations write their
few instructions straight into the kernel: as functions, each would be compiled for every type.
Their matrices are contiguous, and their indices are not negative.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

from numba import TypingError, types
from numba.core import cgutils
from numba.extending import intrinsic

Vector = tuple[float, ...]
Values = list[Any]  # of LLVM, one for each entry

_INDEX, _NUMBER = types.intp, types.float64


def _emitted(signature: Any, emit: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    """`emit` gets LLVM's builder and the arguments, with tuples as lists."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def opened(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return list(map(opened, kind, cgutils.unpack_tuple(builder, value)))
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value)
            return value

        result = emit(builder, *map(opened, signature.args, values))
        if signature.return_type == types.none:
            return context.get_dummy_value()
        return cgutils.pack_array(builder, result) if isinstance(result, list) else result

    return signature, generate


def _matrix(kind: Any) -> Any:
    if (kind.ndim, kind.layout) != (2, "C"):
        raise TypingError(f"a contiguous matrix is needed, not {kind}")
    return kind


def _addresses(b: Any, rows: Any, row: Any, first: Any, count: int) -> Iterator[Any]:
    start = b.add(b.mul(row, b.extract_value(rows.shape, 1)), first)
    return (b.gep(rows.data, [b.add(start, row.type(j))]) for j in range(count))


def _read(b: Any, rows: Any, row: Any, first: Any, like: Values) -> Values:
    return list(map(b.load, _addresses(b, rows, row, first, len(like))))


def _write(b: Any, rows: Any, row: Any, first: Any, x: Values) -> None:
    for entry, address in zip(x, _addresses(b, rows, row, first, len(x)), strict=True):
        b.store(entry, address)


def _dot(b: Any, x: Values, y: Values) -> Any:
    return reduce(b.fadd, map(b.fmul, x, y))


def _slope(b: Any, cones: Values, c: Any, j: Any) -> Values:
    _, slopes, _, zeros = cones
    return _read(b, slopes, b.add(b.mul(c, c.type(len(zeros))), j), c.type(0), zeros[0])


def _of_cone(b: Any, cones: Values, c: Any, u: Any, sample: Any) -> tuple[Values, list[Values]]:
    """The addresses in `u` of a cone's unknowns, and its slopes."""
    count = len(cones[3])
    rows = map(b.load, _addresses(b, cones[0], c, c.type(0), count + 1))
    addresses = [next(_addresses(b, u, b.zext(row, c.type), sample, 1)) for row in rows]
    return addresses, [_slope(b, cones, c, c.type(j)) for j in range(count)]


def _gradient_at(b: Any, cones: Values, c: Any, u: Any, sample: Any) -> Values:
    addresses, slopes = _of_cone(b, cones, c, u, sample)
    origin, *others = map(b.load, addresses)
    rises = [b.fsub(x, origin) for x in others]  # they keep a large constant out of the rounding
    return [_dot(b, rises, list(along)) for along in zip(*slopes, strict=True)]


def _add_outflow(b: Any, cones: Values, c: Any, factor: Any, z: Values, i: Any, out: Any) -> None:
    (origin, *others), slopes = _of_cone(b, cones, c, out, i)
    shares = [b.fmul(factor, _dot(b, z, one)) for one in slopes]
    for share, address in zip(shares, others, strict=True):
        b.store(b.fadd(b.load(address), share), address)
    b.store(b.fsub(b.load(origin), reduce(b.fadd, shares)), origin)


@intrinsic
def read(_: Any, rows: Any, row: Any, first: Any, like: Any) -> Any:
    """The entries of a row from column `first` on."""
    return _emitted(like(_matrix(rows), _INDEX, _INDEX, like), _read)


@intrinsic
def write(_: Any, rows: Any, row: Any, first: Any, x: Any) -> Any:
    return _emitted(types.none(_matrix(rows), _INDEX, _INDEX, x), _write)


@intrinsic
def dot(_: Any, x: Any, y: Any) -> Any:
    return _emitted(_NUMBER(x, x), _dot)


@intrinsic
def scaled(_: Any, a: Any, x: Any) -> Any:
    return _emitted(x(_NUMBER, x), lambda b, a, x: [b.fmul(a, entry) for entry in x])


@intrinsic
def combined(_: Any, a: Any, x: Any, c: Any, y: Any) -> Any:
    """a x + c y."""

    def emit(b: Any, a: Any, x: Values, c: Any, y: Values) -> Values:
        return [_dot(b, [a, c], list(pair)) for pair in zip(x, y, strict=True)]

    return _emitted(x(_NUMBER, x, _NUMBER, x), emit)


@intrinsic
def slope(_: Any, cones: Any, c: Any, j: Any) -> Any:
    """slopes[c, j], of a `Gradient`'s `cones`."""
    return _emitted(cones[3][0](cones, _INDEX, _INDEX), _slope)


@intrinsic
def gradient_at(_: Any, cones: Any, c: Any, u: Any, sample: Any) -> Any:
    """(G u)_c for one sample."""
    return _emitted(cones[3][0](cones, _INDEX, _matrix(u), _INDEX), _gradient_at)


@intrinsic
def add_outflow(_: Any, cones: Any, c: Any, factor: Any, z: Any, sample: Any, out: Any) -> Any:
    """Add cone c's part of `factor` Gᵀz to a sample's column of `out`."""
    return _emitted(types.none(cones, _INDEX, _NUMBER, z, _INDEX, _matrix(out)), _add_outflow)
