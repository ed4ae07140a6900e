#!/bin/sh
# Run the command with caches that it can write to. numba ignores a cache that it can only read,
# and the image's are read-only under Apptainer and `docker run --user`.
set -eu
shipped=${NUMBA_CACHE_DIR:-}
shipped=${shipped%/kernels}

if [ -f "$shipped/build" ] && [ ! -w "$shipped" ]; then
    home=${XDG_CACHE_HOME:-${HOME:-}/.cache}/gslf-uq
    { mkdir -p "$home" && [ -w "$home" ]; } 2>/dev/null || home=$(mktemp -d)
    copy=$home/$(cat "$shipped/build")
    if [ ! -d "$copy" ]; then
        # Many ranks may get here at once. The first whole copy wins.
        draft=$(mktemp -d "$copy.XXXXXX")
        cp -R "$shipped/." "$draft"
        mv -T "$draft" "$copy" 2>/dev/null || rm -rf "$draft"
    fi
    export NUMBA_CACHE_DIR="$copy/kernels"
    [ -w "${GSLF_UQ_FORM_CACHE:-}" ] || export GSLF_UQ_FORM_CACHE="$copy/forms"
    [ -w "${MPLCONFIGDIR:-}" ] || export MPLCONFIGDIR="$copy/matplotlib"
fi
exec "$@"
