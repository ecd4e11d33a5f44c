# Sourced by setup.sh: makes $env a virtual environment for the DOLFINx wheel, on Debian 12 or 13.

find_python() {
    local version candidate
    for version in 3.13 3.12 3.14; do
        for candidate in "python$version" \
            "${PYENV_ROOT:-$HOME/.pyenv}/versions/$version".*/bin/python \
            "$HOME/.local/share/uv/python/cpython-$version".*/bin/python3; do
            if suits_the_wheel "$candidate"; then
                echo "$candidate"
                return
            fi
        done
    done
    if suits_the_wheel python3; then
        echo python3
    elif grep -qs '^1[3-9]' /etc/debian_version; then
        apt_install python3 >&2
        echo /usr/bin/python3
    else
        fail "the wheel needs Python 3.12 or later, and Debian 12 has no package of it." \
            "install one with: pipx run uv python install 3.13     (or: pyenv install 3.13)" \
            "and run this again, with PYTHON=/path/to/python if it is somewhere else"
    fi
}

build_environment() {
    [ "$(uname -sm)" = "Linux x86_64" ] || fail "the DOLFINx wheel is for Linux x86-64 only"
    local python=$env/bin/python
    [ -n "$existing" ] || python=${PYTHON:-$(find_python)}
    suits_the_wheel "$python" || fail "$python is not Python 3.12 or later, which the wheel needs" \
        "without PYTHON, this installs conda-forge's DOLFINx, which brings its own"

    local missing=() version headers libraries pair
    # DOLFINx compiles its forms, and gmsh's wheel links to graphics libraries even with no window.
    command -v gcc >/dev/null || missing+=(gcc)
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

    [ -z "$existing" ] || return 0
    make_room
    "$python" -m venv "$env"
}
