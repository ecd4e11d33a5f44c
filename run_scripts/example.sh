#!/usr/bin/env bash
# Sets everything up, then solves the example through a schedule of p and ε and draws it.
# Arguments go to `pdemedian solve`.
set -euo pipefail
cd "$(dirname "$0")/.."
run_scripts/setup.sh
.venv/bin/pdemedian solve run_scripts/problems/example.toml -o out/example --overwrite "$@"
echo "the picture is out/example/median.png"
