"""Installs conda-forge's packages where there is no conda, with the conda project's py-rattler.

python conda_install.py FOLDER SPEC...
"""

import asyncio
import sys
from pathlib import Path

import rattler


async def install(folder: Path, specs: list[str]) -> None:
    present = [rattler.PrefixRecord.from_path(path) for path in folder.glob("conda-meta/*.json")]
    records = await rattler.solve(
        ["conda-forge"],
        [rattler.MatchSpec(spec, strict=False) for spec in specs],  # as conda reads them
        locked_packages=present,
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    await rattler.install(records, folder, show_progress=sys.stderr.isatty())
    (folder / "conda-meta" / "history").touch()  # by which conda knows an environment


if __name__ == "__main__":
    asyncio.run(install(Path(sys.argv[1]), sys.argv[2:]))
