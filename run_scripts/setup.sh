#!/usr/bin/env bash
# Builds .venv with everything that pdemedian needs, on Debian 12 or 13. Safe to run again.
# Usage: run_scripts/setup.sh [EXTRAS]     for example: test,lint,docs
# PYTHON names the interpreter to use; otherwise one of version 3.12 or later is looked for.
set -euo pipefail
cd "$(dirname "$0")/.."
extras="wheels${1:+,$1}"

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

is_new_enough() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

find_python() {
    local version candidate
    for version in 3.13 3.12 3.14; do
        for candidate in "python$version" \
            "${PYENV_ROOT:-$HOME/.pyenv}/versions/$version".*/bin/python \
            "$HOME/.local/share/uv/python/cpython-$version".*/bin/python3; do
            if is_new_enough "$candidate"; then
                echo "$candidate"
                return
            fi
        done
    done
    if is_new_enough python3; then
        echo python3
    elif grep -qs '^1[3-9]' /etc/debian_version; then
        apt_install python3 >&2
        echo /usr/bin/python3
    else
        fail "Python 3.12 or later is missing, and Debian 12 has no package of it." \
            "install one with: pipx run uv python install 3.13     (or: pyenv install 3.13)" \
            "and run this again, with PYTHON=/path/to/python if it is somewhere else"
    fi
}

[ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "the DOLFINx wheel is for Linux x86-64: see docs/install.md for your own DOLFINx"

if is_new_enough .venv/bin/python; then
    python=.venv/bin/python
else
    python=${PYTHON:-$(find_python)}
    is_new_enough "$python" || fail "$python is not Python 3.12 or later"
fi

# DOLFINx compiles its forms, and gmsh's wheel links to graphics libraries even with no window.
missing=()
command -v gcc >/dev/null || missing+=(gcc)
command -v git >/dev/null || [[ $extras != *test* ]] || missing+=(git)
[ -e /usr/include/stdio.h ] || missing+=(libc6-dev)
version=$("$python" -c 'import sysconfig; print(sysconfig.get_python_version())')
"$python" -c 'import ensurepip' 2>/dev/null || missing+=("python$version-venv")
headers=$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')
[ -e "$headers/Python.h" ] || missing+=("python$version-dev")
libraries=$(PATH="$PATH:/sbin" ldconfig -p)
for pair in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libXrender.so.1:libxrender1 \
    libXcursor.so.1:libxcursor1 libXfixes.so.3:libxfixes3 libXext.so.6:libxext6 \
    libXft.so.2:libxft2 libXinerama.so.1:libxinerama1 libfontconfig.so.1:libfontconfig1 \
    libgomp.so.1:libgomp1; do
    [[ $libraries == *"${pair%:*}"* ]] || missing+=("${pair#*:}")
done
[ ${#missing[@]} = 0 ] || apt_install "${missing[@]}"

[ "$python" = .venv/bin/python ] || "$python" -m venv --clear .venv
IFS=, read -ra wanted <<<"$extras"
for extra in "${wanted[@]}"; do
    cmp -s pyproject.toml ".venv/installed-$extra" && continue
    echo "setup: installing pdemedian[$extras] into .venv"
    .venv/bin/python -m pip install --quiet --editable ".[$extras]"
    for installed in "${wanted[@]}"; do cp pyproject.toml ".venv/installed-$installed"; done
done
