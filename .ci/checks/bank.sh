#!/usr/bin/env bash
# Outside programs against the bank card and its issuer: emvtool through a real pcscd, pyemv and
# gmssl as the card's issuer, and pyiso8583 as a POS terminal of the host on both databases.
set -euo pipefail
. .ci/checks/host/cluster.sh
. .ci/pcscd.sh
apt_install python3-pyscard
python_env --no-deps emv==1.0.14
python_env --no-warn-conflicts pycountry==20.7.3 terminaltables==3.1.0 click==7.1.2 pyemv gmssl pyiso8583

export PAN=6228000100001 PBOC_PIN=123456
client=$PWD/.ci/clients/bank_client.py

emvtool_reads_the_card() {
    start_pcscd
    "$PBOC" init
    # emvtool speaks T=0 only, and cannot show a PAN of an odd length.
    "$PBOC" card profile bank | sed 's/^protocol = "T=1"/protocol = "T=0"/' >t0.toml
    "$PBOC" card issue t0.toml --number 6214441000010103 --name "TEST CARD" --out a.card
    "$PBOC" card serve --card a.card --vpcd "$VPCD_0" &
    await_card 0
    emvtool info >info
    for text in "PBOC DEBIT" "TEST CARD" 6214441000010103 "pin_retries"; do
        grep -q "$text" info || { cat info; echo "emvtool did not show $text"; return 1; }
    done
}
isolated emvtool_reads_the_card

# new_scheme [INIT_OPTION...]: in a folder of its own, under UnionPay's published test keys.
new_scheme() {
    cd "$(mktemp -d -p "$scratch")"
    for table in bank bank.sm4; do
        printf '[%s]\nac = "%s"\nmac = "%s"\nenc = "%s"\n' $table F0C34A8124CEE0A91A0B034AA97D6EAC \
            12B1AC4AF070CC35612BFE2D30AB600D D30F45EABC12AC3EF56B0C0D7F8654DE
    done >keys.toml
    "$PBOC" init --keys keys.toml "$@"
}

# issue PROFILE: a dual card with 100.00 in its account.
issue() {
    "$PBOC" card issue "$1" --number $PAN --cipher sm4 --out a.card
    "$PBOC" load 100 --card a.card --app account
}

for version in 01 17; do
    new_scheme
    "$PBOC" card profile bank | sed "s/= \"01\"/= \"$version\"/" >profile.toml
    issue profile.toml
    python "$client" card a.card 3des
    python "$client" card a.card sm4
done

# tear COMMAND...: at the first exchange that leaves the outcome unknown.
tear() {
    for at in $(seq 10 30); do
        [[ $("$PBOC" "$@" --card a.card --app ecash --tear-at "$at" 2>&1) != *"outcome unknown"* ]] || return 0
    done
    return 1
}

serve_a_pos_terminal() (
    new_scheme "$@"
    issue bank
    "$PBOC" terminal add 42
    mkfifo ready
    "$PBOC" host serve --listen 0 --pos 0 >ready 2>log &
    trap "kill $!" EXIT
    { read -r _ _ http; read -r _ _ _ pos; } <ready
    python "$client" pos a.card "$pos" "$("$PBOC" terminal pos-key 42)"

    tear load 1 --host "$http"
    "$PBOC" recover --card a.card --host "$http"
    "$PBOC" pay 2 --card a.card --contactless
    tear pay 1
    "$PBOC" recover --reset
    "$PBOC" clear --host "$http"
    "$PBOC" resolve "$("$PBOC" audit --json | grep -o 'cash-[0-9A-F-]*')" done
    "$PBOC" audit --strict --json | grep '"on_cards_fen": 300,'
    "$PBOC" ledger backup backup
    "$PBOC" --home restored ledger restore backup
    "$PBOC" --home restored card issue bank --number 6214441000010103 --out b.card
    "$PBOC" balance --card a.card --json | grep '"balance_fen": 300'
)
serve_a_pos_terminal
serve_a_pos_terminal --db "$(new_database bank)"
