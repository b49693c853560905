#!/usr/bin/env bash
# Runs one job across two hosts, kills it, restarts it on another layout, and compares it with a run on one rank.
# The hosts are network namespaces of this machine, each with its own name, address and shared memory. It needs root.
#
#   run_scripts/with-env run_scripts/check-two-hosts.sh
set -euo pipefail
work=$(mktemp -d)
hosts=("parev$$a" "parev$$b")
cleanup() {
  for host in "${hosts[@]}"; do
    ip netns pids "$host" 2>/dev/null | xargs -r kill -KILL
    ip netns delete "$host" 2>/dev/null || true
  done
  rm -rf "$work"
}
trap cleanup EXIT
cd "$work"
# There may be more ranks than cores, so those that wait must not spin.
export MPIR_CVAR_CH4_PROGRESS_THROTTLE=1 MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT=1 MPIR_CVAR_ENABLE_HEAVY_YIELD=1
export OMPI_MCA_mpi_yield_when_idle=1

for host in "${hosts[@]}"; do
  ip netns add "$host"
  mkdir "shm-$host"
done
ip link add eth0 netns "${hosts[0]}" type veth peer name eth0 netns "${hosts[1]}"
for n in 0 1; do
  ip -n "${hosts[n]}" address add "10.77.0.$((n + 1))/24" dev eth0
  ip -n "${hosts[n]}" link set eth0 up
  ip -n "${hosts[n]}" link set lo up
  echo "10.77.0.$((n + 1)) ${hosts[n]}" >>hosts
done
echo "127.0.0.1 localhost" >>hosts

# It stands in for ssh.
cat >enter <<END
#!/usr/bin/env bash
while [[ \$1 == -* ]]; do shift; done
host=\$1
shift
exec ip netns exec "\$host" unshare --uts --ipc --mount sh -c \\
  "hostname \$host; mount --bind $work/hosts /etc/hosts; mount --bind $work/shm-\$host /dev/shm; \$*"
END
chmod +x enter

if mpirun --version 2>&1 | grep -q HYDRA; then
  export MPIR_CVAR_CH4_NETMOD=${MPIR_CVAR_CH4_NETMOD:-ofi} FI_PROVIDER=${FI_PROVIDER:-tcp} # see docs/clusters.md
  flags="-launcher ssh -launcher-exec $work/enter -iface eth0 -hosts"
else
  flags="--mca plm_rsh_agent $work/enter --mca btl tcp,vader,self --bind-to none -x PATH -x PETSC_DIR --host"
fi
# Takes the ranks on the first host and on the second, and then the command.
across() { timeout 100 ./enter "${hosts[0]}" mpirun "$flags" "${hosts[0]}:$1,${hosts[1]}:$2" -n $(($1 + $2)) "${@:3}"; }
sent() { ip netns exec "${hosts[1]}" cat /sys/class/net/eth0/statistics/tx_bytes; }

parev init reservoir >/dev/null
run=(parev run reservoir.toml --restart -q --set time.end=40 --set time.step=1 --set checkpoint.steps=5 --set solver.tolerance=1e-9)
"${run[@]}" -o alone
[[ $(across 1 1 hostname | sort -u | wc -l) == 2 ]]

across 1 1 "${run[@]}" -o spread >killed.log 2>&1 &
until compgen -G 'spread/checkpoints/step-000000[1-2]?.h5' >/dev/null; do
  kill -0 $! 2>/dev/null || { cat killed.log; exit 1; }
  sleep 0.05
done
ip netns pids "${hosts[1]}" | xargs kill -KILL
wait $! && { echo "The job went on without its second host." >&2; exit 1; }
ip netns pids "${hosts[0]}" | xargs -r kill -KILL
grep -q '"status": "running"' spread/summary.json
echo "Killed the second host, after it had sent $(($(sent) / 1000)) kB."

across 1 2 "${run[@]}" -o spread || { echo "The restart failed with status $?." >&2; exit 1; }
python - <<'END'
import numpy as np
import parev

alone, spread = parev.Results("alone"), parev.Results("spread")
gap = np.abs(spread.pressure() - alone.pressure()).max() / np.abs(alone.pressure() - alone.pressure(0)).max()
print(f"Restarted on {spread.summary['ranks']} ranks; the pressures differ by {gap:.1e} of their change.")
raise SystemExit(not (gap < 1e-6 and spread.summary["status"] == "finished"))
END
