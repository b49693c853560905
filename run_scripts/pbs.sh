#!/usr/bin/env bash
# A PBS job that checkpoints before its time limit and submits itself again until the run is finished.
#
#   CASE=case.toml run_scripts/with-env qsub -V run_scripts/pbs.sh
#
# Edit the resources here, not on the command line, since each new job reads them from this file. WALLTIME must stay
# a little below the walltime asked for.
#PBS -N parev
#PBS -l select=2:ncpus=32:mpiprocs=32
#PBS -l walltime=04:00:00
#PBS -j oe
set -uo pipefail
cd "$PBS_O_WORKDIR" || exit 2
export ROUND=$((${ROUND:-0} + 1))

mpirun -n "$(wc -l <"$PBS_NODEFILE")" parev run "${CASE:?set CASE to the case file}" --restart --walltime "${WALLTIME:-3:58:00}"
status=$?
if ((status == 75 && ROUND <= ${MOST_REQUEUES:-100})); then
  qsub -V "$0"
  exit
fi
exit "$status"
