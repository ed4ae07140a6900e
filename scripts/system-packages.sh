#!/bin/sh
# Find the system packages that forms, gmsh and pictures need and that are missing.
#   advise    say how to get them
#   install   get them, as root with apt; otherwise say how
set -eu
cd "$(dirname "$0")/.."

packages=
uses=

# need USE PACKAGES TEST...: if the test fails, note the Debian packages and what they are for.
need() {
    use=$1 names=$2
    shift 2
    if ! "$@" >/dev/null 2>&1; then
        packages="$packages $names"
        case $uses in *"$use"*) ;; *) uses="${uses:+$uses, }$use" ;; esac
    fi
}

python_says() {
    .venv/bin/python -I -c "import ctypes, sysconfig; print($1)"
}

loads() {
    python_says "ctypes.CDLL('$1')"
}

compiler=${CC:-$(python_says 'sysconfig.get_config_var("CC")')}
headers=$(python_says 'sysconfig.get_path("include")')
version=$(python_says 'sysconfig.get_python_version()')

need "compiling forms" "gcc libc6-dev" command -v "${compiler%% *}"
need "compiling forms" "python$version-dev" test -f "$headers/Python.h"
need ".geo meshes" libglu1-mesa loads libGLU.so.1
need ".geo meshes" libgl1 loads libGL.so.1
need ".geo meshes" libxcursor1 loads libXcursor.so.1
need ".geo meshes" libxft2 loads libXft.so.2
need ".geo meshes" libxinerama1 loads libXinerama.so.1
need ".geo meshes" libgomp1 loads libgomp.so.1
need "pictures" libosmesa6 loads libOSMesa.so.8

[ -n "$packages" ] || exit 0
if [ "${1:-}" = install ] && [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    echo "Installing system packages for $uses:$packages"
    # One source that cannot be reached fails the update, though the others may be enough.
    apt-get update -qq || true
    # shellcheck disable=SC2086
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $packages
else
    echo "gslf-uq: system packages may be missing for $uses; all else works without them." >&2
    echo "  On Debian and Ubuntu: sudo apt install$packages" >&2
fi
