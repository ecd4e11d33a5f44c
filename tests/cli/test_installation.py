"""Installed outside the checkout, from a wheel and from a git URL, the package solves a problem."""

import shutil
import subprocess

import pytest
from running import ROOT, python, succeeded, summary_of


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_solves_a_problem(tmp_path, source):
    checkout, target = tmp_path / "checkout", tmp_path / "installed"
    shutil.copytree(
        ROOT / "pdemedian", checkout / "pdemedian", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, checkout)
    if source == "wheel":
        succeeded(python("-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, checkout))
        requirement = next(tmp_path.glob("*.whl"))
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for words in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "Test"]):
            subprocess.run(["git", *words], cwd=checkout, check=True)
        requirement = f"git+{checkout.as_uri()}"
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--target", target]
    succeeded(python("-m", "pip", "install", *options, requirement))
    shutil.rmtree(checkout)

    (tmp_path / "problem.toml").write_text('case = "cross"\n[mesh]\nsize = 0.1')
    installed, ours = (
        {path.relative_to(top) for path in top.glob("pdemedian/**/*.py")} for top in (target, ROOT)
    )
    assert installed == ours
    options = {"env": {"PYTHONPATH": str(target)}, "cwd": tmp_path}
    assert str(target) in python("-c", "import pdemedian; print(pdemedian)", **options).stdout
    words = ["solve", "problem.toml", "--method", "splitting", "--tol", "1e-2"]
    succeeded(python(target / "bin" / "pdemedian", *words, **options))
    assert summary_of(tmp_path / "out")["dispersion"] == pytest.approx(0.325, rel=0.02)
    assert (tmp_path / "out" / "median.png").exists()
    if source == "wheel":
        demo = shutil.copy(ROOT / "demos" / "1_first_median.py", tmp_path)
        assert "dispersion in [0.17" in succeeded(python(demo, **options)).stdout
        assert (tmp_path / "out" / "first_median.png").exists()
