#!/bin/sh
# Build .venv with the pinned DOLFINx, PETSc and MPI, unless it is up to date.
set -eu
cd "$(dirname "$0")/.."

fail() {
    printf 'gslf-uq: %s\n' "$*" >&2
    exit 1
}

is_recent() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

makes_venvs() {
    "$1" -c 'import ensurepip, venv' 2>/dev/null
}

# Sets $python. A recent Python without the venv module is taken only for want of a better one.
find_python() {
    python=
    for candidate in python3.12 python3.13 python3 python3.14 python \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.*/bin/python3; do
        if is_recent "$candidate"; then
            python=$candidate
            if makes_venvs "$python"; then return; fi
        fi
    done
    [ -n "$python" ] || fail "there is no Python 3.12 or newer on PATH or in pyenv." \
        "Install one (Debian 13, Ubuntu 24.04: apt install python3-venv; elsewhere:" \
        "pyenv install 3.12), or name one: make install PYTHON=/path/to/python"
}

require_wheel_platform() {
    glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null) || glibc=
    case "$(uname -sm) $glibc" in
    "Linux x86_64 glibc 2."3[4-9]* | "Linux x86_64 glibc 2."[4-9][0-9]*) ;;
    *) fail "the DOLFINx wheel needs Linux on x86-64 with glibc 2.34 or newer, and this is" \
        "$(uname -sm) with ${glibc:-no glibc}. Use the container, or install beside a DOLFINx" \
        "from conda or Spack: see docs/how-to/install.md." ;;
    esac
}

# The folder counts too, because a venv that has been moved still points to its old place.
stamp=.venv/installed
wanted="$(pwd -P) $(cat pyproject.toml constraints.txt | cksum)"
if [ -z "${PYTHON:-}" ] && is_recent .venv/bin/python && [ -f $stamp ] &&
    [ "$(cat $stamp)" = "$wanted" ]; then
    exit 0
fi

require_wheel_platform
if [ -n "${PYTHON:-}" ]; then
    python=$PYTHON
    is_recent "$python" || fail "PYTHON=$python is not a Python 3.12 or newer."
elif is_recent .venv/bin/python; then
    python=.venv/bin/python
else
    find_python
fi
makes_venvs "$python" ||
    fail "$python lacks the venv module. On Debian and Ubuntu: apt install python3-venv"

# Keep the venv, with whatever the user has added to it, if it is this Python's and in its place.
python=$("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))')
if [ "$(realpath -qm .venv/bin/python)" != "$python" ] ||
    ! grep -qsF "$(pwd -P)/.venv/bin/python" .venv/bin/pip; then
    echo "Making .venv with $python"
    "$python" -m venv --clear "$(pwd -P)/.venv"
fi
echo "Installing gslf-uq with DOLFINx, PETSc and MPI into .venv"
.venv/bin/python -m pip install --quiet --no-compile --constraint constraints.txt \
    --editable '.[binary,test]'
# pip would compile on one core, and leave out an editable package. Where Python may not write
# bytecode, each rank would compile it anew. As for pip, a file that does not compile is no failure.
.venv/bin/python -W ignore -m compileall -qq -j 4 gslf_uq .venv/lib || true
echo "$wanted" >$stamp
