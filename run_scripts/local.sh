#!/usr/bin/env bash
# Runs a case on this machine, on one rank for each core, and writes its report.
#
#   [RANKS=4] [OUT=folder] run_scripts/local.sh CASE.toml [options of parev run]
set -euo pipefail
here=$(dirname "$(readlink -f "$0")")
case=${1:?give the case file}
shift
out=${OUT:-$(basename "$case" .toml).out}
cores=$(lscpu -p=core,socket 2>/dev/null | grep -v '^#' | sort -u | wc -l) || cores=1
allowed=$(env -u OMP_NUM_THREADS nproc)

"$here/with-env" mpirun -n "${RANKS:-$((cores < allowed ? cores : allowed))}" parev run "$case" -o "$out" "$@"
"$here/with-env" parev report "$out"
