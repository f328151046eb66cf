#!/usr/bin/env bash
# A terminal written on pyserial drives our reader, and makes a purchase through it.
set -euo pipefail
. .ci/lib.sh
apt_install python3-serial

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
export PBOC_HOME=$folder/home

"$PBOC" init
"$PBOC" card issue purse --number 17 --out "$folder/purse.card"
"$PBOC" card issue purse --number 18 --out "$folder/other.card"
"$PBOC" card issue psam --number 123 --out "$folder/psam.card"
"$PBOC" load 100 --card "$folder/purse.card" --pin 123456

timeout 90 /usr/bin/python3 .ci/clients/pyserial_terminal.py \
    "$PBOC" "$folder"/{purse,other,psam}.card

# The server was killed, and the image still holds the purchase.
"$PBOC" balance --card "$folder/purse.card" | grep -F 97.50
