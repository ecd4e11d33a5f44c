"""The documentation site, which `run_scripts/docs.sh` builds. Building it runs the demos."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

from pdemedian import __version__

_DEMOS = Path(__file__).parent.parent / "demos"
_PARALLEL_DEMO = "6_sphere_mpi.py"

project, release = "pdemedian", __version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # clusters often have no route to a CDN
    "sphinx_gallery.gen_gallery",
]
html_theme, html_title, html_show_copyright = "furo", "pdemedian", False
default_role = "code"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"  # the docstrings give shapes, which say more
autodoc_member_order = "bysource"
napoleon_use_ivar = True

sphinx_gallery_conf = {
    "examples_dirs": "../demos",
    "gallery_dirs": "demos",
    "filename_pattern": rf"/(?!{_PARALLEL_DEMO})\d_\w+\.py$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "run_stale_examples": True,  # the package may have changed, though the demo has not
    "capture_repr": (),
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
}


def _run_on_two_ranks(app: Sphinx) -> None:
    """The gallery runs demos in its own process, which cannot be two ranks."""
    folder = Path(app.srcdir) / "demos"
    folder.mkdir(exist_ok=True)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = shutil.which("mpiexec", path=path) or "mpiexec"
    words = [launcher, "-n", "2", sys.executable, str(_DEMOS / _PARALLEL_DEMO)]
    # Ranks that share a core must not spin.
    environment = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", **os.environ}
    # Open MPI must be told that it may run as a container's root, and on one core.
    environment |= dict.fromkeys(("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"), "1")
    environment["PRTE_MCA_rmaps_default_mapping_policy"] = ":oversubscribe"
    subprocess.run(words, cwd=folder, env=environment, check=True, timeout=600)


def _keep_bars(*arguments: Any) -> None:
    """In docstrings |σ| is a norm, and no substitution."""
    lines = arguments[-1]
    lines[:] = [line.replace("|", r"\|") for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _run_on_two_ranks, priority=100)  # before the gallery
    app.connect("autodoc-process-docstring", _keep_bars)
