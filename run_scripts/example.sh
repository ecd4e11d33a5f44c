#!/usr/bin/env bash
# Sets everything up, then solves an example until its median is proved to 5%, and draws it.
# Arguments go to `pdemedian solve`, in place of that accuracy.
set -euo pipefail
cd "$(dirname "$0")/.."
run_scripts/setup.sh
"${PDEMEDIAN_ENV:-.venv}"/bin/pdemedian solve run_scripts/problems/pictures.toml -o out/example --overwrite \
    "${@:---median-accuracy=0.05}"
echo "the picture is out/example/median.png"
