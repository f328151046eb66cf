# A pcscd of one's own, for checks and benchmarks. Source this after .ci/lib.sh:
#
#   check() { start_pcscd; "$PBOC" card serve --card a.card --vpcd "$VPCD_0" & await_card 0; ...; }
#   isolated check
#
# The system's pcscd and its readers are never touched.

export VPCD_0=127.0.0.1:35963 VPCD_1=127.0.0.1:35964
export VPCD_READER="Virtual PCD 00"    # followed by " 00" or " 01"

# isolated FUNCTION [ARGUMENT...]: runs a shell function in an empty folder, with its own /run,
# network and process table. So pcscd's socket is private, vpcd (which listens on every address)
# has only loopback, and all that the function starts ends with it. Install packages first.
# The function sees other functions and exported variables; $REPOSITORY names the root.
isolated() {
    apt_install pcscd vsmartcard-vpcd pcsc-tools iproute2 util-linux
    local as_root=() folder status=0
    [ "$(id -u)" = 0 ] || as_root=(--map-root-user)
    [ -z "${PBOC:-}" ] || export PBOC=$(realpath "$PBOC")
    folder=$(mktemp -d)
    REPOSITORY=$PWD timeout --signal KILL "${ISOLATED_SECONDS:-100}" \
        unshare "${as_root[@]}" --mount --net --pid --fork --kill-child --mount-proc \
        bash -euo pipefail -c "$(declare -f)"'
            ip link set lo up
            mount -t tmpfs tmpfs /run
            cd "$0"
            "$@"' "$folder" "$@" || status=$?
    rm -rf "$folder"
    return "$status"
}

# start_pcscd [CONFIGURATION]: starts pcscd with this reader.conf text, by default vpcd's two slots.
# An empty text gives no reader. Sets $PCSCD to its process id.
start_pcscd() {
    mkdir -p /run/pcscd /run/reader.conf.d
    printf '%s\n' "${1-FRIENDLYNAME \"Virtual PCD\"
DEVICENAME /dev/null:${VPCD_0#*:}
LIBPATH /usr/lib/pcsc/drivers/serial/libifdvpcd.so}" >/run/reader.conf.d/readers
    /usr/sbin/pcscd --foreground --config /run/reader.conf.d >>/run/pcscd.log 2>&1 &
    PCSCD=$!
    await test -S /run/pcscd/pcscd.comm
    [ $# -gt 0 ] || await slot_is 1 removed
}

stop_pcscd() {
    kill -KILL "$PCSCD"
    wait "$PCSCD" 2>/dev/null || true
    rm -rf /run/pcscd
}

# await_card SLOT, await_no_card SLOT: until pcscd has noticed the change in vpcd's slot 0 or 1.
await_card() { await slot_is "$1" inserted; }
await_no_card() { await slot_is "$1" removed; }

slot_is() {
    local report
    report=$(pcsc_scan -c -n 2>/dev/null | grep -A 2 "Reader $1: $VPCD_READER 0$1") || return
    [[ $report == *"Card $2"* ]]
}

# await COMMAND...: repeats the command until it succeeds, for ten seconds at most.
await() {
    for _ in $(seq 200); do
        "$@" && return
        sleep 0.05
    done
    echo "gave up waiting for: $*" >&2
    cat /run/pcscd.log >&2
    return 1
}
