#!/usr/bin/env bash
# Builds the image with buildah, which needs neither an engine nor a registry, then runs a case in it on two ranks,
# stops it, and restarts it on three. Needs root, buildah and debootstrap, and takes a few minutes.
#
#   [ROOTFS=an earlier debootstrap] run_scripts/check-container.sh
set -euo pipefail
root=$(dirname "$(dirname "$(readlink -f "$0")")")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
build() { buildah --root "$scratch/store" --runroot "$scratch/run" --storage-driver vfs "$@"; }

rootfs=${ROOTFS:-$scratch/rootfs}
[[ -d $rootfs ]] || debootstrap --variant=minbase --include=ca-certificates bookworm "$rootfs"
base=$(build from scratch)
build add -q "$base" "$rootfs" /
# The image should trust what this machine trusts, such as a site's proxy.
build add -q "$base" /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
build commit -q --rm "$base" localhost/base
build bud --isolation chroot --pull-never --build-arg BASE=localhost/base -t localhost/parev "$root"

container=$(build from --pull-never localhost/parev)
inside() { build run --isolation chroot "$container" -- "$@"; }
[[ $(inside id -u) != 0 ]]
inside parev --version | tee /dev/stderr | grep -x 'Kernels: compiled'
inside parev init reservoir
inside mpirun -n 2 parev run reservoir.toml --until 60
inside grep '"status": "stopped"' reservoir.out/summary.json
inside mpirun -n 3 parev run reservoir.toml --restart
inside grep '"status": "finished"' reservoir.out/summary.json
inside parev report reservoir.out
echo "The image works."
