"""The C compiler that DOLFINx's forms are built with."""

import os
import shlex
import sys
import sysconfig
from pathlib import Path


def compiler_command() -> list[str]:
    return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")


def use_conda_compiler() -> None:
    """conda's Python names its compiler without a folder, which only activation would supply."""
    program, *flags = compiler_command()
    own = Path(sys.base_prefix, "bin", program)
    if "CC" not in os.environ and Path(sys.base_prefix, "conda-meta").is_dir() and own.is_file():
        os.environ["CC"] = shlex.join([str(own), *flags])
