# shellcheck shell=sh
# Sourced by the other scripts, with $root set. `ensure_venv EXTRAS` makes or updates .venv.

ensure_venv() {
    venv="${root:?}/.venv"
    stamp="$venv/.installed-${1:-base}"
    if [ -x "$venv/bin/python" ] && cmp -s "$root/pyproject.toml" "$stamp"; then
        return
    fi
    if [ ! -x "$venv/bin/pip" ]; then
        for python in "${PYTHON:-python3}" python3.13 python3.12 python3.11 python3.10 ""; do
            "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null && break
        done
        if [ -z "$python" ]; then
            echo "pupilbox needs Python 3.10 to 3.13. Install one, or name it in PYTHON." >&2
            exit 2
        fi
        if ! "$python" -m venv "$venv"; then
            echo "Python could not make $venv. On Debian: sudo apt install python3-venv" >&2
            exit 2
        fi
    fi
    echo "Installing pupilbox into $venv. This is needed once, and takes a minute." >&2
    "$venv/bin/pip" install --quiet --disable-pip-version-check --editable "$root${1:+[$1]}" >&2
    cp "$root/pyproject.toml" "$stamp"
}
