"""A median of samples that span their own domain: no mesh to make."""

import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, overload

from mpi4py import MPI

from numpy.typing import ArrayLike

from pdemedian.choice.distances import DEFAULT_ACCURACY
from pdemedian.choice.meshless import watching
from pdemedian.grid.certified.bracket import checked_accuracy
from pdemedian.grid.certified.median import certified_median
from pdemedian.grid.posed import Posed
from pdemedian.problems.spanning import problem_from_samples
from pdemedian.results.brackets import bracket
from pdemedian.results.saved import SavedResult
from pdemedian.results.step import Step
from pdemedian.samples.types import Stack
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import on_root
from pdemedian.support.text import shown

if TYPE_CHECKING:
    from pdemedian.fem.result import Result


@overload
def median(
    samples: Stack, weights: ArrayLike | None = ..., accuracy: float = ..., *,
    on: Literal["grid"], **options: Any,
) -> SavedResult: ...  # fmt: skip


@overload
def median(
    samples: Stack, weights: ArrayLike | None = ..., accuracy: float = ..., *,
    on: Literal["mesh"] = ..., **options: Any,
) -> "Result": ...  # fmt: skip


def median(
    samples: Stack,
    weights: ArrayLike | None = None,
    accuracy: float = DEFAULT_ACCURACY,
    *,
    on: str = "mesh",
    p: Any = math.inf,
    eps: Any = None,
    degree: int | None = None,
    median_accuracy: float | None = None,
    max_nodes: int | None = None,
    size: float | None = None,
    cost: Any = None,
    radius: float | None = None,
    callback: Callable[[Step], bool | None] | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    **reading: Any,
) -> "Result | SavedResult":
    """Find a minimiser ν of Σ λ_i W1(ν_i, ν) for images, volumes or point clouds. Collective.

    The samples span their own domain, whose mesh or lattice is refined until the least dispersion
    is known to `accuracy`. For another domain use `solve`.

    Args:
        samples: the ν_i, each normalised to mass 1: a stack of shape (N, rows, columns) or
            (N, layers, rows, columns), or a list of arrays, `Image`, `Points` and file names.
            An `xarray.DataArray` keeps its coordinates, and may be the stack.
            An image with no box or pixel size has a longer side of 1. Those of rank 0 are used.
        weights: the λ_i, of shape (N,), normalised to sum 1; equal by default.
        accuracy: the relative width of the bracket of the true least dispersion.
        on: "mesh", or "grid" for a lattice at least as fine as the pixels, which is far quicker on
            rough pictures. Rank 0 solves on the lattice, with threads, and only at the limit.
        p, eps, degree, median_accuracy: as for `solve`. The last bounds the median itself.
        max_nodes: stop refining there; by default 100,000, or 20,000 for a solid. On the lattice
            it counts cells, and is by default as many as memory allows, up to 2²⁶/N.
        size: the length of the first mesh's edges, for more detail than `accuracy` needs.
        cost: of moving, as for `solve`. The lattice takes only a number.
        radius: of the sphere, for longitudes and latitudes.
        callback: as for `solve`.
        comm: the ranks that share the work.
        **reading: for arrays and files, the options of `read_samples`, such as `stack`,
            `variable`, `columns`, `clip_negative`, `pixel_size`, `no_data` and `bright`.

    Returns:
        A `Result`, or from the lattice a `SavedResult` as `reference.grid_median` gives it. The
        `to_array(shape)` of either lays the median out like the samples.

    Raises:
        InputError: on every rank, if the input cannot be used or spans no domain.

    Warns:
        RuntimeWarning: if `accuracy` was not reached. The result's bracket still holds.

    Example:
        >>> result = pm.median(["disk.png", "ring.png", "bar.png"], accuracy=0.1)
        >>> result.converged, result.to_array((8, 8)).shape
        (True, (8, 8))
        >>> pm.median(["disk.png", "ring.png", "bar.png"], on="grid").guaranteed
        True

    References:
        Carlier, Chenchene and Eichinger, *Wasserstein medians: robustness, PDE characterization
        and numerics*, arXiv 2307.01765.
    """
    if accuracy is None:
        raise InputError("median refines to an accuracy: give one, or use solve with a mesh")
    options = {"p": p, "eps": eps, "degree": degree, "median_accuracy": median_accuracy}

    def read() -> Any:
        return problem_from_samples(samples, weights, size=size, radius=radius, **reading)

    def on_the_lattice() -> SavedResult:
        watch = watching(callback, accuracy)
        return certified_median(Posed.by(read(), cost), accuracy, None, max_nodes, watch)

    result: Result | SavedResult
    if on == "mesh":
        from pdemedian.fem.median import mesh_median

        options |= {"accuracy": accuracy, "callback": callback}
        result = mesh_median(read, options, max_nodes, size, cost, comm)
    elif on == "grid":
        options |= {"p": None if p == math.inf else p, "eps": eps or None, "size": size}
        if asked := [key for key, value in options.items() if value is not None]:
            raise InputError(f'{asked[0]} is for a mesh: leave it out, or leave out on="grid"')
        checked_accuracy(accuracy)
        result = on_root(comm, on_the_lattice)
    else:
        raise InputError(f'on must be "mesh" or "grid", not {shown(on)}')
    if not (summary := result.summary)["converged"]:
        ends = bracket(summary["continuous_lower_bound"], summary["continuous_upper_bound"])
        warnings.warn(
            f"the median did not converge ({summary['status']}): "
            f"the least dispersion lies in {ends}",
            RuntimeWarning,
            stacklevel=2,
        )
    return result
