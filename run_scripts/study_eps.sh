#!/usr/bin/env bash
# Convergence in ε, with error bars: each point is refined on its own, and compared with the next.
# Usage: study_eps.sh [FOLDER [options of pdemedian study]]. LAUNCH="mpiexec -n 4" uses ranks.
set -euo pipefail
source "$(dirname "$0")/study_common.sh"
sweep=(--degree 2 --reference next --eps 1.6e-2 4e-3 1e-3 2.5e-4)
study bumps eps "${sweep[@]}" --p 16 --accuracy 1e-6
study bumps eps-no-p "${sweep[@]}" --p inf --accuracy 1e-4
study line eps-line "${sweep[@]}" 6.25e-5 --p inf --accuracy 1e-9
