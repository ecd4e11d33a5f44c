#!/usr/bin/env bash
# Convergence in p against the limit on the same mesh: with ε = 0, and along ε = 0.1/p.
# Usage: study_p.sh [FOLDER [options of pdemedian study]]. LAUNCH="mpiexec -n 4" uses ranks.
set -euo pipefail
source "$(dirname "$0")/study_common.sh"
exponents=(4 8 16 32 64 128 256 512 1024 2048 4096)
study overlapping p --p "${exponents[@]}" --eps 0 --tol 1e-9
study overlapping p-and-eps --p "${exponents[@]}" --eps-times-p 0.1 --tol 1e-9
