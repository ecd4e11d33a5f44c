#!/usr/bin/env bash
# One solve or study that requeues itself until it has finished. With pdemedian on the PATH:
#   sbatch --ntasks=64 --time=04:00:00 job.sbatch solve problem.toml -o out
# LAUNCH replaces srun, MOST_REQUEUES (20) bounds the restarts, and GRACE (270) is how many
# seconds the run has to stop after the signal.
#SBATCH --job-name=pdemedian
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

# B: sends the signal to this shell. A step's tasks need not be the ranks: with mpiexec they are
# its proxies, which drop it. The launcher itself passes it on.
run= deadline=
pass_on() { [ -z "$run" ] || [ -z "$deadline" ] || kill -USR1 "$run" 2>/dev/null; }
trap 'deadline=${deadline:-$((SECONDS + ${GRACE:-270}))}; pass_on' USR1

# As a task of an array numbered from 1, it takes its share of a study.
job=${SLURM_JOB_ID:-}
if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
    set -- "$@" --task "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT"
    # One task's job id is that of the array, and would requeue all of them.
    job=${SLURM_ARRAY_JOB_ID:-$job}_$SLURM_ARRAY_TASK_ID
fi

scratch=$(mktemp -d) && mkfifo "$scratch/pipe" || exit 3
trap 'rm -rf "$scratch"' EXIT
tee "$scratch/report" <"$scratch/pipe" &
copier=$!
${LAUNCH:-srun} pdemedian "$@" --resume >"$scratch/pipe" &
run=$!
pass_on

# On SIGUSR1 the ranks finish their step, write a checkpoint and exit with status 1. A step or a
# mesh that takes too long is given up while there is still time to requeue.
while kill -0 $run 2>/dev/null; do
    [ -z "$deadline" ] || [ $SECONDS -lt "$deadline" ] || kill -KILL $run $copier 2>/dev/null
    sleep 0.5
done
wait $run
status=$?
wait $copier

reported() { grep -q "$1" "$scratch/report"; }
# A run that merely failed to converge also exits 1, and would fail again. One that is signalled
# while it starts up just dies, and reports nothing.
cut_short() {
    reported 'with --resume to go on' || { [ -n "$deadline" ] && ! reported '^saved in \|^task .* is done'; }
}
if [ $status != 0 ] && cut_short; then
    if [ "${SLURM_RESTART_COUNT:-0}" -lt "${MOST_REQUEUES:-20}" ]; then
        scontrol requeue "$job"
    else
        echo "not requeued again: MOST_REQUEUES is reached" >&2
    fi
fi
exit $status
