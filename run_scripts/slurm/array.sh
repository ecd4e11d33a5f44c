#!/usr/bin/env bash
# Submits a study as a job array, and a last job that merges its points into one table:
#   array.sh 8 "--ntasks=4 --time=02:00:00" problem.toml -o out --p 4 16 64 --size 0.02 0.01
# The second argument goes to sbatch, and the rest to `pdemedian study`.
set -euo pipefail
[ $# -ge 3 ] || { echo "usage: $0 TASKS \"SBATCH OPTIONS\" STUDY ARGUMENTS..." >&2; exit 2; }
job="$(dirname "$0")/job.sbatch"
read -r -a resources <<<"$2"

array=$(sbatch --parsable --array="1-$1" "${resources[@]}" "$job" study "${@:3}")
# afterany, because the merge also solves what a failed task has left.
sbatch --dependency="afterany:${array%%;*}" "${resources[@]}" "$job" study "${@:3}"
