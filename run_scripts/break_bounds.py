"""Break each term and constant of the bounds in turn, and list the breaks that no test catches.

    python run_scripts/break_bounds.py [PART OF A NAME ...]

Nothing on disk is changed: each broken function replaces the sound one in a child process.
"""

import ast
import importlib
import inspect
import os
import signal
import sys
from pathlib import Path

import pytest

TESTS = sorted(map(str, Path(__file__).parents[1].glob("tests/fem/bounds/terms/test_*.py")))
# By module, the functions and constants that the bounds rest on. None stands for all of them.
BOUNDS = {
    "fem.bounds.certificate": None,
    "fem.bounds.continuous": None,
    "fem.bounds.energy": None,
    "fem.bounds.margins": None,
    "fem.elements.carrying": None,
    "fem.elements.element": ["proved_share"],
    "fem.elements.mixed": ["_HALVINGS", "__init__", "flow_costs", "_mean_lengths"],
    "fem.elements.quadratic": ["__init__"],
    "fem.geometry.integrals": None,
    "fem.geometry.metric": ["cheapest", "offsets"],
    "fem.loads.atoms": ["_account"],
    "fem.loads.costs": ["_spread_within", "_widen_to"],
    "fem.loads.moments": ["less_mean"],
}
# The code that starts like this is left alone, since no bound rests on it.
HARMLESS = (
    # How far pieces are halved. The bounds hold for pieces of any size.
    *("_LOSS =", "_DEEPEST =", "_PIECES_AT_ONCE =", "tolerance =", "allowed =", "doubt ="),
    *("width = max(abs(best.energy", "abs(best.upper_bound - lower)", "math.ldexp("),
    *("high - low", "(high - known)", "pieces.mean(axis=(1, 2)).clip(min=0) ** 2"),
    # Thresholds near rounding, of which only the order of magnitude matters.
    "_NEARLY_FLAT",
    *("_CANCELLED =", "_APART =", "1e-100", "1e-150", "1e-300", "1e+100"),
    "np.linalg.pinv(table.T",
    "np.arange(0)",  # only for the shape of the figures
)
# A finer rule is as exact, so their degrees are lowered.
RULES = ("rule", "at_points", "integrals.at_points", "Squares.of", "integrals.Squares.of")
OPERATORS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
NAMES = {"min": "max", "max": "min", "minimum": "maximum", "maximum": "minimum"}
SECONDS = 20  # of the processor, so that a busy machine catches no break


def breaks(node, step=1):
    """Change `node` in place, one way at a time, and say how."""
    if ast.unparse(node).startswith(HARMLESS):
        return
    if isinstance(node, ast.Call):
        step = -1 if ast.unparse(node.func) in RULES else 1
    for name, value in ast.iter_fields(node):
        is_shape = name == "args" and getattr(getattr(node, "func", None), "attr", "") == "reshape"
        if (
            is_shape
            or name in ("annotation", "returns", "decorator_list", "slice")
            or is_no_term(node)
        ):
            continue
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST):
                yield from breaks(child, step)
    for field, other in replacements(node, step):
        before, sound = ast.unparse(node), getattr(node, field)
        setattr(node, field, other)
        yield node.lineno, f"{before[:70]}  →  {ast.unparse(node)[:70]}"
        setattr(node, field, sound)


def is_no_term(node):
    """Messages, labels, the arguments that shape arrays, and what guards a division by zero."""
    if isinstance(node, ast.keyword):
        return node.arg in ("axis", "initial", "optimize", "keepdims")
    if isinstance(node, ast.Assign):
        return ast.unparse(node.targets[0]) == "labels"
    is_guard = isinstance(node, ast.BoolOp) and isinstance(node.values[-1], ast.Constant)
    return is_guard or isinstance(node, ast.Raise | ast.JoinedStr)


def replacements(node, step):
    if isinstance(node, ast.BinOp | ast.AugAssign) and type(node.op) in OPERATORS:
        yield "op", OPERATORS[type(node.op)]()
    elif isinstance(node, ast.Constant) and type(node.value) in (int, float):
        yield "value", node.value + step if node.value % 1 == 0 else node.value * 1.3
    elif isinstance(node, ast.Attribute) and node.attr in NAMES:
        if not ast.unparse(node.value).endswith("ranks"):  # on one rank they are the same
            yield "attr", NAMES[node.attr]
    elif isinstance(node, ast.Name) and node.id in NAMES:
        yield "id", NAMES[node.id]


def parts(tree, wanted):
    for node in tree.body:
        if isinstance(node, ast.ClassDef):
            yield from parts(node, wanted)
        elif isinstance(node, ast.FunctionDef | ast.Assign):
            name = node.name if isinstance(node, ast.FunctionDef) else ast.unparse(node.targets[0])
            if wanted is None or name in wanted:
                yield name, node


def install(module, tree):
    """Give the module's own functions the code of `tree`, and its constants their values."""
    fresh = {"__name__": module.__name__}
    exec(compile(tree, module.__file__, "exec"), fresh)
    for name, new in fresh.items():
        old = getattr(module, name, None)
        if name.strip("_").isupper():
            setattr(module, name, new)
        elif inspect.isclass(new) and new is not old:
            for key, member in vars(new).items():
                swap_code(vars(old).get(key), member)
        else:
            swap_code(old, new)


def swap_code(old, new):
    getattr(old, "cache_clear", lambda: None)()
    old, new = (inspect.unwrap(getattr(x, "fget", x)) for x in (old, new))
    if inspect.isfunction(old) and inspect.isfunction(new):
        old.__code__, old.__defaults__ = new.__code__, new.__defaults__


def tests_pass(module, tree):
    """In a copy of this process, since a break may crash it or never end."""
    if (child := os.fork()) == 0:
        status = 1  # or the place of the file that fails, from 1
        try:
            signal.setitimer(signal.ITIMER_PROF, SECONDS)
            for stream in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
            install(module, tree)
            options = ["-x", "--tb=no", "-p", "no:cacheprovider"]
            status = next((n for n, x in enumerate(TESTS, 1) if pytest.main([x, *options])), 0)
        finally:
            os._exit(status)
    if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) in range(1, len(TESTS) + 1):
        TESTS.insert(0, TESTS.pop(status - 1))  # it will probably catch the next break too
    return status == 0


def main(chosen):
    if pytest.main([*TESTS, "-q"]) != 0:
        return "the tests fail before anything is broken"
    count = survivors = 0
    for name, wanted in BOUNDS.items():
        module = importlib.import_module(f"pdemedian.{name}")
        tree = ast.parse(inspect.getsource(module))
        nodes = [
            node
            for part, node in parts(tree, wanted)
            if not chosen or any(word in f"{name}.{part}" for word in chosen)
        ]
        if nodes and not tests_pass(module, tree):
            return f"the tests fail on {name} as it stands"
        for node in nodes:
            for line, change in breaks(node):
                count += 1
                if tests_pass(module, tree):
                    survivors += 1
                    print(f"{name}:{line}: {change}", flush=True)
    print(f"{count - survivors} of {count} breaks were caught")
    return int(survivors > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
