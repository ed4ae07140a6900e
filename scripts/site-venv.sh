#!/bin/sh
# site-venv.sh FOLDER: make a virtual environment that sees all that the active Python sees.
# `venv --system-site-packages` would skip the active one, if that is a virtual environment too.
set -eu
folders=$(python3 -I -c '
import site
for folder in site.getsitepackages():
    print(f"import site; site.addsitedir({folder!r})")
')
if [ -e "$1" ]; then
    echo "gslf-uq: $1 exists. Name a new folder." >&2
    exit 2
fi
python3 -m venv --system-site-packages "$1"
own=$("$1/bin/python" -I -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
printf '%s\n' "$folders" >"$own/site-stack.pth"
