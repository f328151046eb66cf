#!/usr/bin/env bash
# pyiso8583 at each end of a POS terminal's day: as a stock terminal of our host, with each kind of
# sign-in and on both databases, and as someone else's host for `pboc pos`.
set -euo pipefail
. .ci/checks/host/cluster.sh
python_env pyemv gmssl pyiso8583

export PBOC_PIN=123456
clients=$PWD/.ci/clients

# new_scheme [INIT_OPTION...]: under UnionPay's published test keys. Its card has 20.00 of electronic
# cash, and 100.00 in its account.
new_scheme() {
    cd "$(mktemp -d -p "$scratch")"
    printf '[bank]\nac = "%s"\nmac = "%s"\nenc = "%s"\n' F0C34A8124CEE0A91A0B034AA97D6EAC \
        12B1AC4AF070CC35612BFE2D30AB600D D30F45EABC12AC3EF56B0C0D7F8654DE >keys.toml
    "$PBOC" init --keys keys.toml "$@"
    "$PBOC" card issue bank --number 6228000100001 --out a.card
    "$PBOC" load 120 --card a.card --app account
    "$PBOC" load 20 --card a.card --app ecash
}

# a_stock_terminals_day NETWORK_CODE MASTER_KEY_BYTES [INIT_OPTION...]
a_stock_terminals_day() (
    new_scheme "${@:3}"
    "$PBOC" merchant add hotel --name 测试酒店
    "$PBOC" terminal add 42 --merchant hotel
    master=$("$PBOC" terminal pos-key 42 --length "$2")
    mkfifo ready
    "$PBOC" host serve --listen 0 --pos 0 >ready 2>log &
    server=$!
    trap 'kill $server' EXIT
    { read -r _; read -r _ _ _ port; } <ready
    python "$clients/pos_terminal.py" a.card "$port" "$master" "$1"

    "$PBOC" decode pos.log >decoded
    for text in "debits: 5 for 121.50" "result: not agreed" "DF11 terminal action code, default" \
        "DF03 CA key checksum" "22 merchant's name: 测试酒店" "void of a completion 44.00: completed"; do
        grep -qF "$text" decoded || { echo "decode did not show '$text'" >&2; return 1; }
    done
    if grep -F "unknown" decoded; then
        return 1
    fi
)
a_stock_terminals_day 001 8
a_stock_terminals_day 004 16
a_stock_terminals_day 003 16 --db "$(new_database pos)"

new_scheme
python "$clients/pos_host.py" a.card pboc-home/bank-authorities.json
