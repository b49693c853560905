#!/usr/bin/env bash
# Runs a case in a container, as you, with the current folder as its working folder. The case and its data must be
# in or below that folder. The image is built if it is missing.
#
#   [RANKS=2] [ENGINE=docker|podman] [IMAGE=parev] run_scripts/container.sh CASE.toml [options of parev run]
set -euo pipefail
root=$(dirname "$(dirname "$(readlink -f "$0")")")
engine=${ENGINE:-docker}
image=${IMAGE:-parev}
: "${1:?give the case file}"
as_you=(--user "$(id -u):$(id -g)")
[[ $engine != *podman ]] || as_you+=(--userns keep-id)

"$engine" image inspect "$image" >/dev/null 2>&1 || "$engine" build -t "$image" "$root"
# Ranks talk through shared memory, of which a container gets only 64 MB by default. Open MPI leaves its ranks no
# time for a checkpoint after SIGTERM.
exec "$engine" run --rm --init --shm-size 1g --stop-signal SIGUSR1 --stop-timeout 120 "${as_you[@]}" -v "$PWD:/work" "$image" \
  mpirun -n "${RANKS:-2}" parev run "$@"
