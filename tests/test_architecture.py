"""Imports go one way, and the rooms keep to what they may know."""

import ast
import graphlib
import re
from collections import Counter

import pytest
from running import ROOT

PACKAGE = ROOT / "pdemedian"
INNER = [
    *("fem.driver", "fem.methods", "fem.bounds", "fem.energy", "fem.problem", "fem.elements"),
    *("fem.loads", "fem.geometry", "fem.linalg"),
]
# From the top: a room may import itself and those after it.
ROOMS = [
    *("__main__", "cli", "studies", "views", "plots", "choice", "fem.distances", "fem.median"),
    *(
        "fem.api",
        "fem.result",
        "fem.part",
        "fem.preparation",
        *INNER,
        "fem",
        "reference",
        "grid",
        "problems",
    ),
    *("samples", "domains", "results", "support", "version"),
]
SHARED = {"domains.simplices", "domains.mesh_data"}  # plain arrays, which `results` uses too
MOST_FILES = 16
# All that both the lattice and the elements may import: inputs, outputs and helpers. The only
# arithmetic in them measures the input itself, such as the area of a mesh's triangles.
COMMON_GROUND = [
    *("problems.spec", "samples", "domains.mesh_data", "domains.simplices", "domains.source"),
    *("results.saved", "support.arrays", "support.compiling", "support.coordinates"),
    *("support.errors", "support.machine.allowance", "support.text"),
]


def is_in(module, *rooms):
    return any(f"{module}.".startswith(f"{room}.") for room in rooms)


def room_of(module):
    return next(k for k, room in enumerate(ROOMS) if is_in(module, room))


def sources():
    return {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path.read_text()
        for path in PACKAGE.rglob("*.py")
    }


def imports(files):
    """Each (module, name that it imports), inside functions too."""
    for module, text in files.items():
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import"
                yield from ((module, f"{node.module}.{name.name}") for name in node.names)
            elif isinstance(node, ast.Import):
                yield from ((module, name.name) for name in node.names)


def own_imports(files):
    """Each (module, module of the package that it imports)."""
    for module, name in imports(files):
        if name.startswith("pdemedian.") and module != "__init__":
            name = name.removeprefix("pdemedian.")
            homes = (
                name,
                f"{name}.__init__",
                (home := name.rpartition(".")[0]),
                f"{home}.__init__",
            )
            yield module, next(home for home in homes if home in files)


def upward_imports(files):
    return [(a, b) for a, b in own_imports(files) if room_of(b) < room_of(a) and b not in SHARED]


def circles(files):
    graph = graphlib.TopologicalSorter()
    for module, imported in own_imports(files):
        graph.add(module, imported)
    try:
        graph.prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def commands_in_inner_rooms(files):
    return [(a, b) for a, b in own_imports(files) if is_in(a, "cli") and is_in(b, *INNER)]


def crowded_folders(files):
    counts = Counter(module.rpartition(".")[0] for module in files)
    return [folder for folder, count in counts.items() if count > MOST_FILES]


def shared_numerics(files):
    pairs = list(own_imports(files))
    checkers = {b for a, b in pairs if is_in(a, "grid", "reference")}
    elements = {b for a, b in pairs if is_in(a, "fem")}
    return [
        *(module for module in checkers if is_in(module, "fem")),
        *(module for module in elements if is_in(module, "grid", "reference")),
        *(module for module in checkers & elements if not is_in(module, *COMMON_GROUND)),
    ]


BREACHES = [
    (upward_imports, {"samples.new": "from pdemedian.plots.result import plot"}),
    (circles, {"support.errors": "def f():\n    from pdemedian.support.text import shown"}),
    (commands_in_inner_rooms, {"cli.commands.new": "from pdemedian.fem.driver import run"}),
    (commands_in_inner_rooms, {"cli.new": "import pdemedian.fem.energy"}),
    (crowded_folders, {f"grid.new_{k}": "" for k in range(MOST_FILES)}),
    (shared_numerics, {"grid.new": "from pdemedian.fem.linalg.gradient import lengths"}),
    (shared_numerics, {"fem.new": "from pdemedian.grid import kernels"}),
    (
        shared_numerics,
        dict.fromkeys(("fem.new", "grid.new"), "from pdemedian.support import cutting"),
    ),
]


@pytest.mark.parametrize("rule", dict(BREACHES))
def test_the_package_keeps_the_rule(rule):
    assert rule(sources()) == []


@pytest.mark.parametrize(("rule", "changes"), BREACHES)
def test_the_rule_sees_a_breach(rule, changes):
    assert rule(sources() | changes)


def test_the_reference_solvers_and_plain_data_need_no_dolfinx():
    plain = ("reference", "grid", "problems", "samples", "plots")
    stack = ("dolfinx", "petsc4py", "ufl", "basix", "mpi4py")
    assert not [
        pair
        for pair in imports(sources())
        if pair[0].startswith(plain) and pair[1].startswith(stack)
    ]


@pytest.mark.parametrize(
    ("room", "words", "allowed"),
    [
        ("methods", r"lagrange|\bP1\b|\bnodes?\b|corners?|image|formula|pixel|\.geometry", []),
        ("driver", r"primal.?dual|splitting|snes", ["settings.py"]),
        ("", r"\bprint\(|\bopen\(|read_image|read_points", []),
    ],
)
def test_a_room_does_not_know(room, words, allowed):
    files = (PACKAGE / "fem" / room).rglob("*.py")
    assert [path.name for path in files if re.search(words, path.read_text(), re.I)] == allowed
