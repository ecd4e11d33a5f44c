#!/usr/bin/env bash
# Convergence in ε at p = ∞, against the limit on each of two meshes.
# Usage: study_eps.sh [FOLDER [options of pdemedian study]]. LAUNCH="mpiexec -n 4" uses ranks.
set -euo pipefail
source "$(dirname "$0")/study_common.sh"
sweep=(--element mixed --size 0.0625 0.015625 --reference limit --tol 1e-9 --p inf)
study overlapping eps "${sweep[@]}" --eps 1e-2 1e-3 1e-4 1e-5 1e-6 1e-7
study apart eps-apart "${sweep[@]}" --eps 1e-2 1e-3 1e-4 1e-5 1e-6 1e-7
