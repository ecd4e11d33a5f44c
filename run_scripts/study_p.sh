#!/usr/bin/env bash
# Convergence in p against the limit on each of two meshes: with ε = 0, and along ε = 0.1/p.
# Usage: study_p.sh [FOLDER [options of pdemedian study]]. LAUNCH="mpiexec -n 4" uses ranks.
set -euo pipefail
source "$(dirname "$0")/study_common.sh"
sweep=(--element mixed --size 0.0625 0.015625 --reference limit --tol 1e-9)
exponents=(4 16 64 256 1024 4096 16384)
study overlapping p "${sweep[@]}" --p "${exponents[@]}" --eps 0
study overlapping p-and-eps "${sweep[@]}" --p "${exponents[@]}" --eps-times-p 0.1
study disks p-disks "${sweep[@]}" --p 16 64 256 1024 --eps 0
