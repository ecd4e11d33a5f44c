"""Imports go one way, and the rooms keep to what they may know."""

import ast
import re

import pytest
from running import ROOT

PACKAGE = ROOT / "pdemedian"
# From the top: a room may import itself and those after it.
ROOMS = [
    *("__main__", "cli", "studies", "plots", "fem.median", "fem.api", "fem.result", "fem.part"),
    "fem.preparation",
    *("fem.driver", "fem.methods", "fem.bounds", "fem.energy", "fem.problem", "fem.elements"),
    *("fem.loads", "fem.geometry", "fem.linalg", "fem", "reference", "grid", "problems", "samples"),
    *("domains", "results", "support", "version"),
]
SHARED = {"domains.simplices", "domains.mesh_data"}  # plain arrays, which `results` uses too


def room_of(module):
    return next(k for k, room in enumerate(ROOMS) if f"{module}.".startswith(f"{room}."))


def imports():
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import"
                yield from ((module, f"{node.module}.{name.name}") for name in node.names)
            elif isinstance(node, ast.Import):
                yield from ((module, name.name) for name in node.names)


def test_imports_go_down_the_list_of_rooms():
    own = [
        (module, name.removeprefix("pdemedian."))
        for module, name in imports()
        if name.startswith("pdemedian.") and module != "__init__"
    ]
    assert len(own) > 500
    upwards = [
        (module, name)
        for module, name in own
        if room_of(name) < room_of(module) and name.rpartition(".")[0] not in SHARED
    ]
    assert upwards == []
    assert not [pair for pair in own if pair[0].startswith("fem") and "reference." in pair[1]]


def test_the_reference_solvers_and_plain_data_need_no_dolfinx():
    plain = ("reference", "grid", "problems", "samples", "plots")
    stack = ("dolfinx", "petsc4py", "ufl", "basix", "mpi4py")
    assert not [
        pair for pair in imports() if pair[0].startswith(plain) and pair[1].startswith(stack)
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
