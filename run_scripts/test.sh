#!/usr/bin/env bash
# Sets everything up, then runs the tests, which start their own runs on 2 to 8 ranks.
# Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
run_scripts/setup.sh test,lint
[ $# = 0 ] || exec .venv/bin/python -m pytest -q "$@"
.venv/bin/python -m pytest -q --numprocesses 2 --dist loadfile -m "not crowded"
.venv/bin/python -m pytest -q -m crowded
