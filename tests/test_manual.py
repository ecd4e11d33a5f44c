"""What the README and the manual show runs as it is written. Building the site runs the demos."""

import glob
import re
import shlex

import pytest
from running import ROOT, pdemedian, succeeded

import pdemedian as pm
from pdemedian.cli.main import main

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    """Each with empty lines before it, so that a traceback gives the line of the page."""
    text = page.read_text()
    found = re.finditer(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in found]


def commands():
    lines = "".join(blocks(README, "sh")).splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


@pytest.mark.filterwarnings("error:.*did not converge")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)
    results = {name: value for name, value in names.items() if isinstance(value, pm.Result)}
    assert [name for name, result in results.items() if not result.converged] == []


def test_the_commands_of_the_readme_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("demos", "run_scripts"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    ours = [words for words in commands() if "pdemedian" in words]
    assert len(ours) >= 3
    for words in ours:
        rest = words[words.index("pdemedian") + 1 :]
        rest = [name for word in rest for name in sorted(glob.glob(word)) or [word]]  # noqa: PTH207
        if words[0] == "mpiexec":
            succeeded(pdemedian(*rest, ranks=int(words[2])))
        else:
            assert main(rest) == 0, words


def test_the_scripts_of_the_readme_exist():
    scripts = [word for words in commands() for word in words if word.endswith((".sh", ".py"))]
    assert scripts and all((ROOT / script).is_file() for script in scripts)


def test_the_api_reference_has_every_public_name():
    listed = re.findall(
        r"auto(?:function|class|exception):: (\w+)", (ROOT / "docs/api.rst").read_text()
    )
    assert sorted(listed) == sorted(set(pm.__all__) - {"__version__"})
