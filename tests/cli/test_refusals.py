"""Every refusal ends a run on two ranks with status 2, one message and no traceback."""

import json

import pytest
from refusals import REFUSALS
from running import pdemedian, python, succeeded, without_launcher_notes
from small_problems import write_bumps

# One launch serves them all: starting MPI and DOLFINx would take most of the time.
IN_TURN = """
import contextlib, io, json, sys
from mpi4py import MPI
from pdemedian.cli.main import main
outcomes = {}
for name, words in json.load(open(sys.argv[1])).items():
    with contextlib.redirect_stderr(io.StringIO()) as printed:
        status = main(words)
    outcomes[name] = MPI.COMM_WORLD.gather((status, printed.getvalue()))
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(outcomes))
"""
SQUARE = '[mesh]\nshape = "square"\nsize = 0.2\n[[samples]]\n'
PROBLEMS = {
    "point outside": (SQUARE + "points = [[0.5, 0.5], [0.2, 1.1]]", "is outside the mesh"),
    "negative in one corner": (SQUARE + 'formula = "x + y - 0.1"', "is negative"),
    "no mass": (SQUARE + 'formula = "x > 2"', "is empty"),
    "small p": (SQUARE + 'formula = "1"\n[solver]\np = 1.5', "p must be at least 2"),
    "unknown method": (SQUARE + 'formula = "1"\n[solver]\nmethod = "snse"', "did you mean 'snes'"),
    "unknown case": ('case = "cosin"', "did you mean 'cosine'"),
}
FLAGS = {
    "unknown flag": (["solve", "--tolerance", "1"], "unrecognized arguments"),
    "bad walltime": (["solve", "--walltime", "soon"], "soon"),
    "bad PETSc option": (["solve", "--petsc-option", "pc_type=nonsense"], "nonsense"),
    "too many groups": (["study", "--p", "4", "--groups", "3"], "groups must be"),
    "bad task": (["study", "--task", "0/2"], "count from 1"),
    "uneven path": (
        ["study", "--path", "--p", "4", "8", "--eps", "1", "2", "3"],
        "as many of each",
    ),
    "no exact answer": (["study", "--reference", "exact"], "needs a case"),
    "absurd size": (["study", "--size", "0.1", "1e-9"], "cells"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    commands, expected = {}, {}
    for name in (*REFUSALS, *PROBLEMS, *FLAGS):
        folder, words = tmp_path_factory.mktemp("refused"), ["solve"]
        if name in REFUSALS:
            problem, expected[name] = REFUSALS[name](folder)
        elif name in PROBLEMS:
            problem, (text, expected[name]) = folder / "problem.toml", PROBLEMS[name]
            problem.write_text(text)
        else:
            problem, (words, expected[name]) = write_bumps(folder, 0.2), FLAGS[name]
        commands[name] = [words[0], str(problem), *words[1:], "-q", "-o", str(folder / "out")]
    (folder / "commands.json").write_text(json.dumps(commands))
    run = succeeded(python("-c", IN_TURN, folder / "commands.json", ranks=2))
    assert "Traceback" not in run.stderr
    return {name: (found, expected[name]) for name, found in json.loads(run.stdout).items()}


@pytest.mark.parametrize("name", [*REFUSALS, *PROBLEMS, *FLAGS])
def test_refusal(outcomes, name):
    ((first_status, message), second), expected = outcomes[name]
    assert (first_status, second) == (2, [2, ""])
    assert expected in message
    assert message.count("pdemedian: error:") == 1
    assert "Traceback" not in message


def test_the_launcher_passes_the_status_on(tmp_path):
    run = pdemedian("solve", tmp_path / "missing.toml", ranks=2)
    assert run.returncode == 2
    (line,) = without_launcher_notes(run.stderr).splitlines()
    assert "missing.toml" in line
