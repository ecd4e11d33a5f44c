"""Every exported name describes its arguments, and has an example that runs."""

import doctest
import inspect
import re
import shutil

import numpy as np
import pytest
from running import ROOT

import pdemedian as pm

EXPORTED = {
    name: getattr(room, name)
    for room in (pm, pm.reference)
    for name in room.__all__
    if name != "__version__"
}
PROBLEM = """
[mesh]
shape = "square"
size = 0.2
[[samples]]
formula = "x"
[[samples]]
formula = "1 - x"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The files that the examples name."""
    folder = tmp_path_factory.mktemp("examples")
    for path in (*(ROOT / "demos/pictures").glob("*.png"), ROOT / "meshes/disk.geo"):
        shutil.copy(path, folder)
    (folder / "problem.toml").write_text(PROBLEM)
    pm.solve(pm.read_problem(folder / "problem.toml")).save(folder / "out")
    return folder


@pytest.mark.parametrize("name", EXPORTED)
def test_the_example_runs(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    text = inspect.getdoc(EXPORTED[name])
    example = doctest.DocTestParser().get_doctest(text, {"pm": pm, "np": np}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted and not failed


@pytest.mark.parametrize("name", sorted(EXPORTED.keys() - {"InputError", "InputWarning", "Result"}))
def test_every_argument_is_described(name):
    text, arguments = inspect.getdoc(EXPORTED[name]), inspect.signature(EXPORTED[name]).parameters
    if "The other arguments are those of `solve`" in text:
        text += inspect.getdoc(pm.solve)
    described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^    ([\w, *]+):", text)))
    assert arguments.keys() <= set(described)
    assert "collective" in text.lower()
