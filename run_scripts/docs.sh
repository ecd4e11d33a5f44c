#!/usr/bin/env bash
# Sets everything up, then runs the demos and builds the site in build/site. Warnings are errors.
# Arguments go to Sphinx.
set -euo pipefail
cd "$(dirname "$0")/.."
run_scripts/setup.sh docs
"${PDEMEDIAN_ENV:-.venv}"/bin/python -m sphinx --quiet --fail-on-warning --fresh-env docs build/site "$@"
echo "the site is build/site/index.html"
