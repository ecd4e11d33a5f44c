# Sourced by the study scripts. They resume, so running one again only redoes its tables.
scripts=$(dirname "${BASH_SOURCE[0]}")
PATH="$PATH:$scripts/../.venv/bin"
folder=${1:-out/studies}
options=("${@:2}")

# study PROBLEM NAME OPTIONS...
study() {
    ${LAUNCH:-} pdemedian study "$scripts/problems/$1.toml" -o "$folder/$2" --resume \
        "${@:3}" "${options[@]}"
}
