#!/usr/bin/env bash
# Convergence in the mesh size: on two cases with exact answers, and on smooth samples.
# Usage: study_h.sh [FOLDER [options of pdemedian study]]. LAUNCH="mpiexec -n 4" uses ranks.
set -euo pipefail
source "$(dirname "$0")/study_common.sh"
sizes=(0.125 0.0625 0.03125 0.015625 0.0078125)
study cosine h-cosine --size "${sizes[@]}" --p 4 --eps 0.1 --tol 1e-9
study disks h-disks --size "${sizes[@]}"
study overlapping h-overlapping --size "${sizes[@]}"
