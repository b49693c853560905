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

# Not every mpirun finds PBS's nodes by itself, and Open MPI's does not pass the environment on to them.
flags=(-machinefile "$PBS_NODEFILE" -n "$(wc -l <"$PBS_NODEFILE")")
if mpirun --version 2>&1 | grep -q -e 'Open MPI' -e OpenRTE; then
  flags+=(--nooversubscribe)
  unset OMPI_MCA_rmaps_base_oversubscribe PRTE_MCA_rmaps_default_mapping_policy
  for name in PATH LD_LIBRARY_PATH PETSC_DIR PYTHONNOUSERSITE; do [[ -z ${!name:-} ]] || flags+=(-x "$name"); done
fi
mpirun "${flags[@]}" parev run "${CASE:?set CASE to the case file}" --restart --walltime "${WALLTIME:-3:58:00}"
status=$?
if ((status == 75 && ROUND <= ${MOST_REQUEUES:-100})); then
  qsub -V "$0"
  exit
fi
exit "$status"
