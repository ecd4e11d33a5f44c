#!/usr/bin/env bash
# Runs the tests on the stacks that CI does not: conda-forge's DOLFINx with Open MPI, in
# .venv-openmpi, and the wheel, in .venv-wheel. Arguments go to pytest.
# STACKS chooses among mpich, openmpi and wheel.
set -uo pipefail
cd "$(dirname "$0")/.."
failed=()
for stack in ${STACKS:-openmpi wheel}; do
    echo "# $stack"
    folder=.venv-$stack
    PDEMEDIAN_STACK=$stack PDEMEDIAN_ENV=$folder run_scripts/test.sh "$@" || failed+=("$stack")
done
[ ${#failed[@]} = 0 ] || { echo "failed on: ${failed[*]}" >&2 && exit 1; }
