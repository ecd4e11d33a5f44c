# Sourced by setup.sh: installs environment.yml into $env, with the MPI $stack. Needs no root.

build_environment() {
    local specs
    mapfile -t specs < <(sed -n -e '1,/^dependencies:/d' -e "s/- mpich\b/- $stack/" \
        -e 's/^ *- \([^ ]*\).*/\1/p' environment.yml)
    [ "${specs[*]}" != "$(cat "$env/installed-conda" 2>/dev/null)" ] || return 0

    [ -n "$existing" ] || { make_room && avoid_spaces; }
    env=$(realpath -m "$env")
    echo "setup: installing conda-forge's DOLFINx, with $stack, into $env"
    # Marked as conda's from the start, so that an interrupted set-up can go on.
    mkdir -p "$env/conda-meta" && touch "$env/conda-meta/history"
    local manager
    if manager=$(command -v micromamba || command -v mamba || command -v conda); then
        "$manager" install --yes --quiet --prefix "$env" \
            --override-channels --channel conda-forge "${specs[@]}"
    else
        install_with_rattler "${specs[@]}"
    fi
    # venv's activation scripts suit any folder, and need no conda.
    "$env/bin/python" -c 'import sys, venv
builder = venv.EnvBuilder()
builder.setup_scripts(builder.ensure_directories(sys.prefix))'
    rm -f "$env"/installed-* # a new Python has none of pip's packages
    echo "${specs[*]}" >"$env/installed-conda"
}

# conda's compiler fails in a folder whose path has a space, so $env becomes a link to one without.
avoid_spaces() {
    [[ $(realpath -m "$env") == *[[:space:]]* ]] || return 0
    local home=${XDG_DATA_HOME:-$HOME/.local/share}/pdemedian
    [[ $home != *[[:space:]]* ]] ||
        fail "conda's compiler needs a path with no space: name one in PDEMEDIAN_ENV"
    mkdir -p "$home" "$env" && rmdir "$env"
    ln -s "$(mktemp -d "$home/env-XXXX")" "$env"
    echo "setup: $env has a space in its path, and is a link to $(readlink "$env")"
}

install_with_rattler() {
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null ||
        fail "this needs python3, of version 3.10 or later, or else micromamba, mamba or conda"
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    PIP_ROOT_USER_ACTION=ignore any_pip install --quiet --target "$scratch/rattler" 'py-rattler>=0.28,<0.29'
    PYTHONPATH=$scratch/rattler python3 run_scripts/conda_install.py "$env" "$@"
}

any_pip() {
    if python3 -m pip --version &>/dev/null; then
        python3 -m pip "$@"
    elif python3 -m venv "$scratch/venv" &>/dev/null; then
        "$scratch/venv/bin/python" -m pip "$@"
    else
        unpack_debians_pip || fail "python3 has neither pip nor venv, and apt cannot fetch them" \
            "install one with: sudo apt-get install python3-venv"
        PYTHONPATH=$(echo "$scratch"/usr/share/python-wheels/pip-*.whl) python3 -m pip "$@"
    fi
}

# A bare Debian's Python has no pip. With lists of its own, apt fetches one for any user.
unpack_debians_pip() (
    local apt=(apt-get -qq -o "Dir::State::Lists=$scratch/lists" -o "Dir::Cache=$scratch/cache"
        -o "APT::Sandbox::User=$(id -un)")
    cd "$scratch" && mkdir -p lists/partial cache &&
        "${apt[@]}" update && "${apt[@]}" download python3-pip-whl &&
        dpkg-deb --extract python3-pip-whl_*.deb .
)
