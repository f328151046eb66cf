#!/usr/bin/env bash
# Each release's commands, flags, choices and `--json` fields are still there.
# `--record NAME` writes its records.
set -euo pipefail
. .ci/lib.sh
. .ci/pcscd.sh
apt_install python3 openssl softhsm2

# The check has a network of its own, so it reaches the database by a socket file.
. .ci/checks/host/cluster.sh
mkdir -m 777 "$scratch/socket"
echo "unix_socket_directories = '$scratch/socket'" >>"$scratch/cluster/postgresql.conf"
"${pg_ctl[@]}" restart
new_database moved >/dev/null
export DATABASE="postgres://pboc@/moved?host=$scratch/socket&port=$port"

check() {
    local status=0
    python3 "$REPOSITORY/.ci/guards/arguments.py" "$@" || status=1
    # shellcheck disable=SC2119 # Its argument is optional.
    start_pcscd
    # The scenario ends it, and the shell need not say so.
    disown "$PCSCD"
    export PCSCD
    python3 "$REPOSITORY/.ci/guards/answers.py" "$@" || status=1
    return "$status"
}
ISOLATED_SECONDS=900 isolated check "$@"
