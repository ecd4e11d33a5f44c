# Sourced by setup.sh.

fail() {
    printf 'setup: %s\n' "$@" >&2
    exit 2
}

apt_install() {
    local as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo -n)
    echo "setup: installing $*"
    {
        "${as_root[@]}" apt-get update -qq &&
            "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
                apt-get install -y -qq --no-install-recommends "$@"
    } >/dev/null || fail "these packages are missing: $*" "install them with: sudo apt-get install $*"
}

suits_the_wheel() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

# Before a new environment is made in $env.
make_room() {
    if [ -f "$env/pyvenv.cfg" ]; then
        local aside
        aside=$(mktemp -d "$env-old-XXXX")
        mv -T "$env" "$aside"
        echo "setup: $env had no Python of version 3.12 or later, and is moved to $aside"
    elif [ ! -d "$env/conda-meta" ] && [ -n "$(ls -A "$env" 2>/dev/null)" ]; then
        fail "$env is not empty, and is no environment: remove it, or name another in PDEMEDIAN_ENV"
    fi
}
