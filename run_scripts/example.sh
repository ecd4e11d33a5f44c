#!/usr/bin/env bash
# Sets everything up, then solves the example to an accuracy of 1% and draws it.
# Arguments go to `pdemedian solve`, in place of that accuracy.
set -euo pipefail
cd "$(dirname "$0")/.."
run_scripts/setup.sh
"${PDEMEDIAN_ENV:-.venv}"/bin/pdemedian solve run_scripts/problems/example.toml -o out/example --overwrite \
    "${@:---accuracy=1e-2}"
echo "the picture is out/example/median.png"
