#!/bin/sh
# test-on-debian.sh SUITE FOLDER [COMMAND]: try the checkout on Debian's own DOLFINx and Open MPI.
# As root, with debootstrap. SUITE is trixie (DOLFINx 0.9) or sid. FOLDER is built once and kept.
# Without a COMMAND it runs the doctor, the tests, and a study on 2 ranks that is killed 20 times.
set -eu
[ $# -ge 2 ] || { sed -n '2,4s/^# //p' "$0" >&2 && exit 2; }
checkout=$(cd "$(dirname "$0")/.." && pwd)
suite=$1 root=$(realpath -m "$2")
command=${3:-"gslf-uq doctor && pytest -n 2 -p no:cacheprovider && python benchmarks/kills.py"}

# The mounts are private to this call, so none is left behind. The checkout is read-only.
inside() {
    # shellcheck disable=SC2016
    unshare --mount sh -ec '
        mount -t proc proc "$0/proc"
        mount --rbind /dev "$0/dev"
        mount --rbind /sys "$0/sys"
        mount --bind -o ro "$1" "$0/checkout"
        exec chroot "$0" env -i HOME=/root LANG=C.UTF-8 DEBIAN_FRONTEND=noninteractive \
            PATH=/opt/venv/bin:/usr/bin:/usr/sbin PIP_CERT=/opt/certificates.crt \
            PYTHONPYCACHEPREFIX=/var/cache/python HYPOTHESIS_STORAGE_DIRECTORY=/tmp/hypothesis \
            OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
            sh -ec "cd /checkout; $2"' "$root" "$checkout" "$1"
}

if [ ! -f "$root/etc/debian_version" ]; then
    [ -z "$(ls -A "$root" 2>/dev/null)" ] || { echo "$root is not empty." >&2 && exit 2; }
    debootstrap --variant=minbase "$suite" "$root"
fi
mkdir -p "$root/checkout"
cp /etc/hosts /etc/resolv.conf "$root/etc/"
cp /etc/ssl/certs/ca-certificates.crt "$root/opt/certificates.crt"
if [ ! -x "$root/opt/venv/bin/gslf-uq" ]; then
    inside 'xargs apt-get install -y --no-install-recommends git make <docker/debian-packages.txt
        rm -rf /opt/venv
        sh scripts/site-venv.sh /opt/venv
        pip install --editable ".[test]"'
fi
inside "$command"
