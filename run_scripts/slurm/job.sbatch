#!/usr/bin/env bash
# One solve or study that requeues itself until it has finished. With pdemedian on the PATH:
#   sbatch --ntasks=64 --time=04:00:00 job.sbatch solve problem.toml -o out
# LAUNCH names the launcher, MOST_REQUEUES (20) bounds the restarts, and GRACE (270) is how many
# seconds the run has to stop after the signal.
#SBATCH --job-name=pdemedian
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

# B: sends the signal to this shell. A step's tasks need not be the ranks: with mpiexec they are
# its proxies, which drop it. The launcher itself passes it on.
run= deadline= terminated=
pass_on() { [ -z "$run" ] || [ -z "$deadline" ] || kill -USR1 "$run" 2>/dev/null; }
stop() { deadline=${deadline:-$((SECONDS + ${GRACE:-270}))} && pass_on; }
trap stop USR1
# On scancel or preemption, SLURM kills what is left as soon as this shell ends.
trap 'terminated=yes; stop' TERM

# Which launcher joins the tasks in one MPI depends on the site and on the build. `info` fails
# under one that does not.
find_launcher() {
    local launcher complaints=
    for launcher in srun "srun --mpi=pmi2" "srun --mpi=pmix" mpiexec; do
        complaints+=$'\n'"$launcher: "
        complaints+=$(timeout -k 10 180 $launcher pdemedian info 2>&1 </dev/null) &&
            LAUNCH=$launcher && return
        [ -z "$terminated" ] || exit 1
    done
    echo "no launcher starts pdemedian as one MPI job: name one in LAUNCH.$complaints" >&2
    exit 2
}
command -v pdemedian >/dev/null ||
    { echo "pdemedian is not on the PATH: activate its environment before sbatch" >&2 && exit 2; }
unset PDEMEDIAN_INDEPENDENT_TASKS
[ -n "${LAUNCH:-}" ] || find_launcher
echo "launching with $LAUNCH" >&2

# As a task of an array numbered from 1, it takes its share of a study.
job=${SLURM_JOB_ID:-}
if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
    set -- "$@" --task "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT"
    # One task's job id is that of the array, and would requeue all of them.
    job=${SLURM_ARRAY_JOB_ID:-$job}_$SLURM_ARRAY_TASK_ID
fi

scratch=$(mktemp -d) && mkfifo "$scratch/pipe" || exit 3
trap 'rm -rf "$scratch"' EXIT
(trap '' TERM && exec tee "$scratch/report") <"$scratch/pipe" &
copier=$!
$LAUNCH pdemedian "$@" --resume >"$scratch/pipe" &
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
# A cancelled job must stay so, and SLURM itself requeues one that it has preempted.
if [ $status != 0 ] && [ -z "$terminated" ] && cut_short; then
    if [ "${SLURM_RESTART_COUNT:-0}" -lt "${MOST_REQUEUES:-20}" ]; then
        scontrol requeue "$job"
    else
        echo "not requeued again: MOST_REQUEUES is reached" >&2
    fi
fi
exit $status
