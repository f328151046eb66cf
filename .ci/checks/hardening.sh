#!/usr/bin/env bash
# The stated limits under a cap on memory and time, full and read-only disks, and secrets kept.
set -euo pipefail
. .ci/lib.sh
apt_install python3 util-linux mount
checks=$PWD/.ci/checks/hardening work=$(mktemp -d) as_root=()
trap 'wait; rm -rf "$work"' EXIT
export PBOC=$(realpath "$PBOC")
[ "$(id -u)" = 0 ] || as_root=(--map-root-user)

mkdir "$work"/{limits,ports,secrets,storage}
# It mostly waits for time-outs.
(cd "$work/ports" && exec python3 "$checks/ports.py") &
ports=$!
cd "$work/limits"
python3 "$checks/limits.py"
cd "$work/secrets"
python3 "$checks/secrets_kept.py"
cd "$work/storage"
unshare "${as_root[@]}" --mount python3 "$checks/storage.py"
wait $ports
