#!/usr/bin/env bash
# Builds .venv with everything that pdemedian needs. Safe to run again.
# Usage: run_scripts/setup.sh [EXTRAS]     for example: test,lint,docs
#   PDEMEDIAN_STACK  mpich (the default) or openmpi, for conda-forge's DOLFINx; wheel, for PyPI's
#   PDEMEDIAN_ENV    the folder to build, in place of .venv
#   PYTHON           an interpreter of version 3.12 or later, which then gets the wheel
# An environment that exists keeps its stack.
set -euo pipefail
cd "$(dirname "$0")/.."
source run_scripts/setup_common.sh
env=$(realpath -ms "${PDEMEDIAN_ENV:-.venv}")
extras="maps${1:+,$1}"

existing_stack() {
    if compgen -G "$env/conda-meta/openmpi-*.json" >/dev/null; then
        echo openmpi
    elif compgen -G "$env/conda-meta/mpich-*.json" >/dev/null; then
        echo mpich
    elif [ -f "$env/pyvenv.cfg" ] && suits_the_wheel "$env/bin/python"; then
        echo wheel
    fi
}

existing=$(existing_stack)
default=${PYTHON:+wheel}
stack=${PDEMEDIAN_STACK:-${existing:-${default:-mpich}}}
case $stack in
mpich | openmpi) source run_scripts/setup_conda.sh ;;
wheel) source run_scripts/setup_wheel.sh && extras="wheels,$extras" ;;
*) fail "PDEMEDIAN_STACK is mpich, openmpi or wheel, not $stack" ;;
esac
[ "${existing:-$stack}" = "$stack" ] ||
    fail "$env holds the stack $existing, not $stack: remove it, or name another in PDEMEDIAN_ENV"

[[ $extras != *test* ]] || command -v git >/dev/null || apt_install git
build_environment

# The install is editable, so it also depends on where the checkout is.
installed=$(pwd -P && cat pyproject.toml)
IFS=, read -ra wanted <<<"$extras"
for extra in "${wanted[@]}"; do
    [ "$installed" != "$(cat "$env/installed-$extra" 2>/dev/null)" ] || continue
    echo "setup: installing pdemedian[$extras] into $env"
    # -s: packages in ~/.local must not stand in for the environment's own.
    PIP_ROOT_USER_ACTION=ignore "$env/bin/python" -s -m pip install --quiet --editable ".[$extras]"
    for each in "${wanted[@]}"; do echo "$installed" >"$env/installed-$each"; done
done
