#!/usr/bin/env bash
# Sets everything up, then runs the tests, which start their own runs on 2 to 8 ranks.
# Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
run_scripts/setup.sh test,lint
python=${PDEMEDIAN_ENV:-.venv}/bin/python
[ $# = 0 ] || exec "$python" -m pytest -q "$@"
"$python" -m pytest -q --numprocesses 2 --dist loadfile -m "not crowded"
"$python" -m pytest -q -m crowded
