"""`pdemedian compare`: one problem on a mesh and on a grid, and whether the answers agree."""

import argparse
from typing import Any

from mpi4py import MPI

from pdemedian.cli import status
from pdemedian.cli.output import add_output_arguments, claim_output, deliver
from pdemedian.cli.problem import add_problem_arguments, problem_from_arguments
from pdemedian.cli.progress import Progress
from pdemedian.plots.compare import verdict
from pdemedian.results.brackets import bracket
from pdemedian.studies.compare import AGREEMENT, TOL, compare
from pdemedian.support.parallel import guarded, on_root

_TABLE = "compare.csv"
_SAFETY = 2  # the estimate takes the grid to be of first order, and it may be slower


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    add_output_arguments(parser)
    parser.add_argument(
        "--resolution",
        type=int,
        nargs="+",
        metavar="CELLS",
        help="along the longest side; default: 32 64 128 in 2D, 12 24 in 3D",
    )
    parser.add_argument(
        "--tol", type=float, default=TOL, help=f"the relative gap of each solve; default: {TOL:g}"
    )
    parser.add_argument(
        "--degree", type=int, choices=(1, 2), default=1, help="of the solve that is certified"
    )
    parser.add_argument(
        "--agreement",
        type=float,
        default=AGREEMENT,
        metavar="SHARE",
        help=f"the relative difference allowed at the finest resolution; default: {AGREEMENT:g}",
    )


def run(arguments: argparse.Namespace) -> int:
    comm = MPI.COMM_WORLD
    progress = Progress(enabled=comm.rank == 0 and not arguments.quiet)
    with guarded(comm):
        problem = on_root(comm, lambda: problem_from_arguments(arguments))
        on_root(comm, lambda: claim_output(arguments, problem, _TABLE))
        options = {name: getattr(arguments, name) for name in ("tol", "agreement", "degree")}
        result = compare(problem, arguments.resolution, **options, log=progress.say)
        levels = result.summary["levels"]
        lines = [*map(_described, levels), _lattice(result.summary), verdict(result.summary)]
        report = "\n".join(lines)
        table = list(levels[0]), [level.values() for level in levels]
        on_root(comm, lambda: deliver(result, arguments, report, {_TABLE: table}))
    return status.CONVERGED if result.summary["agree"] else status.NOT_CONVERGED


def _described(level: dict[str, Any]) -> str:
    lines = [f"resolution {level['resolution']}, {level['nodes']:,} nodes"]
    for solver, other in (("mesh", "grid"), ("grid", "mesh")):
        bounds = bracket(level[f"{solver}_lower_bound"], level[f"{solver}_upper_bound"], 7)
        lines.append(
            f"  on the {solver}: optimum in {bounds}, the {other}'s median costs "
            f"{level[f'{other}_median_on_{solver}']:.7g} ({level[f'{other}_median_excess']:+.3%})"
        )
    lines.append(
        f"  the dispersions differ by {level['difference']:+.3%}; "
        f"W1 between the medians is {level['distance_between_medians']:.2g}"
    )
    ends = bracket(level["continuous_lower_bound"], level["continuous_upper_bound"], 7)
    basis = "guaranteed" if level["guaranteed"] else "as an estimate"
    lines += [
        f"  the true dispersion lies in {ends}, {basis} ({level['certified_nodes']:,} nodes)",
        f"  {_against_the_bracket(level)}",
        f"  the flows from one median differ by {level['flow_difference']:.1%} in L1",
    ]
    return "\n".join(lines) + ("" if level["converged"] else "\n  NOT CONVERGED")


def _lattice(summary: dict[str, Any]) -> str:
    if (found := summary["lattice"]) is None:
        return "the certified lattice takes no cost, so there is no second bracket"
    ends = bracket(found["continuous_lower_bound"], found["continuous_upper_bound"], 7)
    basis = "guaranteed" if found["guaranteed"] else "as an estimate"
    outcome = "meets the mesh's" if summary["brackets_overlap"] else "is APART from the mesh's"
    return f"by the lattice the true dispersion lies in {ends}, {basis}: that {outcome}"


def _against_the_bracket(level: dict[str, Any]) -> str:
    outside, own = level["grid_outside"], level["grid_error_estimate"]
    if not outside:
        return "the grid's bracket meets that one"
    where = f"the grid's lies {abs(outside):.3%} {'above' if outside > 0 else 'below'} that"
    if own is None:
        return f"{where}; it takes a coarser grid to estimate the grid's own error"
    outcome = "accounts for it" if abs(outside) <= _SAFETY * own else "does not account for it"
    return f"{where}; the grid's own error, estimated at {own:.3%}, {outcome}"
