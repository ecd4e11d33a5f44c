#!/usr/bin/env bash
# Which median the limit selects, where there are many, along paths with different products εp.
# Usage: study_selection.sh [FOLDER [options of pdemedian study]]. LAUNCH="mpiexec -n 4" uses ranks.
set -euo pipefail
source "$(dirname "$0")/study_common.sh"
sweep=(--degree 2 --reference next)
for product in 0.001 0.03 1; do
    study pair "pair-$product" "${sweep[@]}" --p 64 256 1024 --eps-times-p $product --accuracy 1e-9
done
# Samples with jumps give no useful bars, so two meshes are compared.
study translates translates-p "${sweep[@]}" --size 0.04 0.02 --p 64 512 4096 --eps 0
study translates translates-eps "${sweep[@]}" --size 0.04 0.02 --p inf --eps 1e-3 1e-4 1e-5
python "$scripts/selected_medians.py" "$folder"
