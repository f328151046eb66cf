#!/usr/bin/env bash
# A card over TCP, with a few lines of Python at either end.
set -euo pipefail
. .ci/lib.sh
apt_install python3

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
export PBOC_HOME=$folder/home LC_ALL=C

"$PBOC" init
"$PBOC" card issue purse --number 17 --out "$folder/purse.card"
"$PBOC" card issue psam --number 123 --out "$folder/psam.card"
"$PBOC" load 100 --card "$folder/purse.card" --pin 123456

timeout 90 /usr/bin/python3 .ci/clients/tcp_card.py "$PBOC" "$folder"/{purse,psam}.card

# The server was killed as soon as it had answered, and the image holds both purchases.
"$PBOC" balance --card "$folder/purse.card" | grep -F 95.00
