#!/usr/bin/env bash
# Kills `pay` and `load` at each call that makes something durable, and runs them again with the
# same reference. The card and the books must then have moved once.
set -euo pipefail
. .ci/lib.sh
apt_install strace jq

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export PBOC_PIN=123456
pboc() { "$PBOC" "$@"; }

if ! strace -o /dev/null true; then
    not_run "killing a till at each write: strace cannot trace here"
    exit
fi

mkdir start
(
    cd start
    pboc init
    pboc card issue purse+ecard+bank --number 6228000100001 --employee-id E1 --out a.card
    pboc employee fund E1 100
    pboc load 200 --card a.card --app account
    for app in purse ecard ecash; do pboc load 100 --card a.card --app "$app"; done
) >/dev/null

# One more sale here moves the earlier ones to the archive.
cp -a start busy
until [ -e busy/pboc-home/journal.archive ]; do
    rm -rf nearly && cp -a busy nearly
    (cd busy && pboc pay 0.01 --card a.card >/dev/null)
done

# The card's balances and the books, once the till has sent everything.
state() {
    pboc clear >/dev/null
    for app in purse "ecard --wallet 01" ecash; do
        # shellcheck disable=SC2086
        pboc balance --card a.card --app $app --json | jq .balance_fen
    done
    pboc audit --strict --json | jq -c '[.spent_fen, .on_cards_fen, .in_accounts_fen]'
    pboc shift --json | jq -c '[.sales_fen, .loads_fen]'
}

# kill_everywhere FOLDER ARGUMENT...
kill_everywhere() {
    local from=$1 command=("$PBOC" "${@:2}" --card a.card --reference order-1) once kills=0
    rm -rf run && cp -a "$from" run
    once=$(cd run && "${command[@]}" >/dev/null && state)
    for call in fsync fdatasync rename write; do
        for ((nth = 1; ; nth++)); do
            rm -rf run && cp -a "$from" run && cd run
            if (strace -f -o /dev/null -e "inject=/^$call:signal=KILL:when=$nth" "${command[@]}"; exit) >/dev/null 2>&1; then
                cd .. && break
            fi
            kills=$((kills + 1))
            "${command[@]}" >/dev/null
            [ "$(state)" = "$once" ] || { echo "${*:2}: killed at $call $nth, it did not move money once" >&2; exit 1; }
            cd ..
        done
    done
    [ "$kills" -ge 5 ] || { echo "${*:2}: only $kills kills" >&2; exit 1; }
    echo "${*:2}: once after each of $kills kills"
}

for app in purse ecard ecash account; do
    kill_everywhere start load 7 --app "$app"
    kill_everywhere start pay 7 --app "$app"
done
kill_everywhere start pay 7 --online
kill_everywhere nearly pay 7
