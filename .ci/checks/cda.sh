#!/usr/bin/env bash
# OpenSSL judges the bank card's CDA in both suites: the certificates from the CA's key down, and the
# signature and transaction hash of each GENERATE AC.
set -euo pipefail
. .ci/lib.sh
apt_install python3 openssl

client=$PWD/.ci/clients/cda_judge.py
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
export PBOC_HOME=$folder/home PBOC_PIN=123456 LC_ALL=C

"$PBOC" init
"$PBOC" card profile bank | sed 's/^authentication = "dda"/authentication = "cda"/' >cda.toml
"$PBOC" card issue cda.toml --number 6228000100001 --cipher sm4 --out a.card
"$PBOC" load 100 --card a.card --app account
"$PBOC" load 30 --card a.card --app ecash

for suite in rsa sm2; do
    timeout 120 /usr/bin/python3 "$client" "$PBOC" a.card "$PBOC_HOME/bank-authorities.json" $suite
done

# Each suite has paid 1.00 offline.
"$PBOC" balance --card a.card --app ecash | grep -F 28.00
