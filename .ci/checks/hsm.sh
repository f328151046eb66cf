#!/usr/bin/env bash
# Master keys in SoftHSM2: old and new cards work, and OpenSC sees that no key can leave.
set -euo pipefail
. .ci/lib.sh
apt_install softhsm2 opensc
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

module=/usr/lib/softhsm/libsofthsm2.so
mkdir tokens
echo "directories.tokendir = $scratch/tokens" >softhsm.conf
export SOFTHSM2_CONF=$scratch/softhsm.conf PBOC_HSM_PIN=24680 PBOC_PIN=123456
softhsm2-util --init-token --free --label scheme --pin "$PBOC_HSM_PIN" --so-pin 13579 >/dev/null

pboc() { "$PBOC" "$@"; }
# Runs a command that must fail with this message.
refused() {
    if "${@:2}" 2>error; then exit 1; fi
    grep "$1" error
}
life() {
    pboc load 10 --card "$1"
    pboc pay 2.50 --card "$@"
}

tac=404142434445464748494A4B4C4D4E5F
printf '[purse]\ntac = "%s"\n' $tac >given.toml
pboc init --keys given.toml
pboc card issue purse --number 1 --out old.card
PBOC_HSM_PIN=00000 refused 'refuses PBOC_HSM_PIN' pboc keys to-hsm --module $module --token scheme
grep -q $tac pboc-home/keys.toml

# The two keys that a PSAM holds stay out until the PSAMs are made. The next version is born in the HSM.
pboc keys to-hsm --module $module --token scheme --keep purse.purchase --keep purse.maintenance
pboc keys rotate
pboc card issue psam --number 2 --out new.psam
pboc keys to-hsm --module $module --token scheme
refused 'never leaves it' pboc card issue psam --number 3 --out none.psam
if grep -rq $tac pboc-home; then exit 1; fi
pboc keys list >listed
if grep '3des.*keys.toml' listed; then exit 1; fi

pboc card issue purse --number 2 --out new.card
life old.card
life new.card --sam new.psam
pboc clear
env -u PBOC_HSM_PIN "$PBOC" audit --strict --json | grep '"spent_fen": 500,'

pkcs11-tool --module $module --token-label scheme --login --pin "$PBOC_HSM_PIN" -O >objects 2>/dev/null
[ "$(grep -c 'Access: *sensitive' objects)" = "$(pboc keys list | grep -c HSM)" ]
# Born there: seven of the purse's nine keys, E-Card Pass's five and the bank's three.
[ "$(grep -c 'never extractable' objects)" = 15 ]
if grep -E 'VALUE:|Access:.*, extractable' objects; then exit 1; fi

pboc card issue bank --number 6228000100001 --out bank.card
pboc account fund 6228000100001 10
life bank.card
pboc clear
