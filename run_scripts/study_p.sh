#!/usr/bin/env bash
# Convergence in p, with error bars: each point is refined on its own, and compared with the next.
# Usage: study_p.sh [FOLDER [options of pdemedian study]]. LAUNCH="mpiexec -n 4" uses ranks.
set -euo pipefail
source "$(dirname "$0")/study_common.sh"
sweep=(--degree 2 --reference next)
study bumps p "${sweep[@]}" --p 4 16 64 256 1024 --eps 1e-2 --accuracy 1e-6
study bumps p-no-eps "${sweep[@]}" --p 4 16 64 256 --eps 0 --accuracy 1e-4
study line p-line "${sweep[@]}" --p 4 16 64 256 1024 --eps 1e-2 --accuracy 1e-9
