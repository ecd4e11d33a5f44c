#!/usr/bin/env bash
# Convergence in the mesh size: on two cases with exact answers, and on smooth samples.
# Usage: study_h.sh [FOLDER [options of pdemedian study]]. LAUNCH="mpiexec -n 4" uses ranks.
set -euo pipefail
source "$(dirname "$0")/study_common.sh"
sizes=(0.08 0.04 0.02 0.01)
study cosine h-cosine --size "${sizes[@]}" --element mixed --p 4 --eps 0.1 --tol 1e-9
study disks h-disks --size "${sizes[@]}" --certify --tol 1e-6
study overlapping h-overlapping --size "${sizes[@]}" --certify --tol 1e-6
