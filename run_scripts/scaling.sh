#!/usr/bin/env bash
# Runs one case on several rank counts, and prints the speed-up and the efficiency. On a cluster, run it inside an
# allocation that is large enough for the last count.
#
#   run_scripts/with-env run_scripts/scaling.sh CASE.toml 1 2 4 8
set -euo pipefail
case=${1:?give the case file, then the rank counts}
shift
folder=${OUT:-scaling.out}
for ranks in "${@:?give the rank counts}"; do
  mpirun -n "$ranks" parev run "$case" -o "$folder/$ranks" --overwrite -q </dev/null
done
python - "$folder" "$@" <<'PYTHON'
import sys

import parev

runs = [parev.Results(f"{sys.argv[1]}/{ranks}").summary for ranks in sys.argv[2:]]
print("ranks  cells/rank  seconds  speed-up  efficiency  linear iterations")
for run in runs:
    seconds, ranks = run["seconds"]["total"], run["ranks"]
    speed_up = runs[0]["seconds"]["total"] / seconds
    efficiency = speed_up * runs[0]["ranks"] / ranks
    print(f"{ranks:5} {run['cells'] // ranks:11} {seconds:8.1f} {speed_up:9.2f} {efficiency:11.0%} {run['linear_iterations']:18}")
PYTHON
