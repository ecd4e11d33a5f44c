"""W1 between two samples, with a mesh or without."""

from numbers import Real
from typing import TYPE_CHECKING, Any, overload

from pdemedian.choice.distances import distances
from pdemedian.results.distance import Distance, distance_of
from pdemedian.support.errors import InputError

if TYPE_CHECKING:
    from dolfinx.mesh import Mesh


@overload
def distance(mesh: "Mesh", first: Any, second: Any, **options: Any) -> Distance: ...


@overload
def distance(a: Any, b: Any, accuracy: float = 1e-2, **options: Any) -> Distance: ...


def distance(*arguments: Any, **options: Any) -> Distance:
    """W1 between two measures, each normalised to mass 1, with its bracket. Collective.

    It is the least ∫|σ| of a flow σ that carries one onto the other and does not leave the domain
    (Beckmann's problem). `distance(a, b)` needs no mesh, and picks its solver as `distances` does.
    `distance(mesh, first, second)` solves on that mesh.

    Args:
        *arguments: `a` and `b`, which are arrays, `Image`, `Points` or file names, and perhaps the
            `accuracy`, which is 0.01 by default. Or any DOLFINx `mesh`, and `first` and `second`,
            of any kind that `solve` takes as samples.
        **options: without a mesh, those of `distances` but `callback` and `stack`. With one,
            `tol`, `cost`, `element`, `degree`, `certify`, `accuracy`, `max_nodes`, `method` and
            `linear_solver`, as for `solve`.

    Returns:
        A float in the domain's unit of length. It also has `converged`, the `solver`, and the true
        W1's `continuous_lower_bound` and `continuous_upper_bound`, with `continuous_gap` and
        `guaranteed`. On a mesh, `lower_bound` and `upper_bound` bracket W1 on that mesh.

    Raises:
        InputError: on every rank, if the input cannot be used.

    Warns:
        RuntimeWarning: if it did not converge.

    Example:
        >>> left = np.pad(np.ones((4, 4)), [(0, 0), (0, 4)])
        >>> found = pm.distance(left, left[:, ::-1], pixel_size=1)
        >>> found.solver, found.continuous_lower_bound <= 4 <= found.continuous_upper_bound
        ('grid', True)
        >>> mesh = pm.make_mesh("square", 0.2)
        >>> found = pm.distance(mesh, pm.Formula("x"), pm.Formula("1 - x"), certify=True)
        >>> found.continuous_lower_bound <= 1 / 3 <= found.continuous_upper_bound
        True
    """
    has_third_sample = len(arguments) > 2 and not isinstance(arguments[2], Real | None)
    if has_third_sample or "second" in options:
        from pdemedian.fem.api import mesh_distance

        return mesh_distance(*arguments, **options)
    if len(arguments) + len({"a", "b"} & options.keys()) < 2:
        raise TypeError("distance takes two samples: for a stack or a list, use pm.distances")
    return _meshless(*arguments, **options)


def _meshless(a: Any, b: Any, *accuracy: Any, **options: Any) -> Distance:
    if several := [key for key in ("stack", "callback") if options.get(key)]:
        raise InputError(f"{several[0]} is an option of pm.distances, and not of pm.distance")
    summary = distances([a, b], *accuracy, **options).summary
    if len(summary["names"]) != 2:
        raise InputError(f"these are {len(summary['names'])} samples: use pm.distances")
    return distance_of(summary["pairs"][0], is_certified=summary["certify"], depth=3)
