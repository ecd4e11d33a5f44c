#!/usr/bin/env bash
# Convergence in ε at p = ∞, against the limit on the same mesh.
# Usage: study_eps.sh [FOLDER [options of pdemedian study]]. LAUNCH="mpiexec -n 4" uses ranks.
set -euo pipefail
source "$(dirname "$0")/study_common.sh"
penalties=(1e-2 3e-3 1e-3 3e-4 1e-4 3e-5 1e-5 3e-6 1e-6)
study overlapping eps --p inf --eps "${penalties[@]}" --tol 1e-9
study apart eps-apart --p inf --eps "${penalties[@]}" --tol 1e-9
