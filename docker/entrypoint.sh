#!/bin/sh
# Run the command with caches that it can write to. numba ignores a cache that it can only read,
# and the image's are read-only under Apptainer and `docker run --user`.
set -eu
shipped=$(dirname "$0")/cache

if [ ! -w "$shipped" ]; then
    home=${XDG_CACHE_HOME:-${HOME:-}/.cache}
    if ! { mkdir -p "$home/gslf-uq" && [ -w "$home/gslf-uq" ]; } 2>/dev/null; then
        home=$(mktemp -d)
        mkdir "$home/gslf-uq"
        export XDG_CACHE_HOME="$home"
    fi
    copy=$home/gslf-uq/$(cat "$shipped/build")
    if [ ! -d "$copy" ]; then
        # Many ranks may get here at once. The first whole copy wins.
        draft=$(mktemp -d "$copy.XXXXXX")
        cp -R "$shipped/." "$draft"
        mv -T "$draft" "$copy" 2>/dev/null || rm -rf "$draft"
    fi
    # Folders that the user has chosen stay.
    for variable in NUMBA_CACHE_DIR GSLF_UQ_FORM_CACHE MPLCONFIGDIR; do
        folder=$(printenv $variable) || continue
        case $folder in "$shipped"/*) export "$variable=$copy${folder#"$shipped"}" ;; esac
    done
fi
exec "$@"
