#!/usr/bin/env bash
# One solve or study that requeues itself until it has finished. With pdemedian on the PATH:
#   sbatch --ntasks=64 --time=04:00:00 job.sbatch solve problem.toml -o out
# LAUNCH replaces srun, and MOST_REQUEUES (20) bounds the restarts.
#SBATCH --job-name=pdemedian
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

# As a task of an array numbered from 1, it takes its share of a study.
[ -z "${SLURM_ARRAY_TASK_ID:-}" ] || set -- "$@" --task "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT"

report=$(mktemp)
trap 'rm -f "$report"' EXIT
# On SIGUSR1 the ranks finish their step, write a checkpoint and exit with status 1.
${LAUNCH:-srun} pdemedian "$@" --resume | tee "$report"
status=$?

# A run that merely failed to converge also exits 1, and would fail again.
if [ $status = 1 ] && grep -q 'with --resume to go on' "$report"; then
    if [ "${SLURM_RESTART_COUNT:-0}" -lt "${MOST_REQUEUES:-20}" ]; then
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "not requeued again: MOST_REQUEUES is reached" >&2
    fi
fi
exit $status
