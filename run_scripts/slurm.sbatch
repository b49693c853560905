#!/usr/bin/env bash
# A Slurm job that checkpoints before its time limit and requeues itself until the run is finished.
#
#   run_scripts/with-env sbatch --ntasks 64 --time 4:00:00 run_scripts/slurm.sbatch CASE.toml [options of parev run]
#
# The job inherits the environment that it was submitted in. LAUNCH starts the ranks (default: mpirun), and MARGIN is
# the seconds kept in hand at the end. SIGUSR1 gives a checkpoint and a requeue, and SIGTERM only a checkpoint.
#SBATCH --job-name=parev
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail
: "${1:?give the case file}"
read -r -a launch <<<"${LAUNCH:-mpirun -n ${SLURM_NTASKS:-1}}"

walltime=()
end=${SLURM_JOB_END_TIME:-}
if [[ -z $end ]] && listed=$(squeue -h -j "$SLURM_JOB_ID" -o %e) && [[ -n $listed ]]; then
  end=$(date -d "$listed" +%s 2>/dev/null)
fi
if [[ -n $end ]]; then
  left=$((end - $(date +%s) - ${MARGIN:-30}))
  if ((left <= 0)); then
    echo "The time limit is within MARGIN; raise the one or lower the other." >&2
    exit 2
  fi
  walltime=(--walltime "$left")
fi

# Slurm kills all that is left when this script ends, so it must outlive a signal until the checkpoint is written.
"${launch[@]}" parev run --restart "${walltime[@]}" "$@" &
launcher=$!
cancelled=0
trap 'kill -USR1 "$launcher"' USR1
trap 'cancelled=1; kill -USR1 "$launcher"' TERM
while kill -0 "$launcher" 2>/dev/null; do wait "$launcher"; done
wait "$launcher"
status=$?
if ((status == 75 && !cancelled && ${SLURM_RESTART_COUNT:-0} < ${MOST_REQUEUES:-100})); then
  scontrol requeue "$SLURM_JOB_ID"
  exit
fi
exit "$status"
