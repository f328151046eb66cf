#!/usr/bin/env bash
# The internet terminal against OpenSSL, a centre in Python, and scriptor through pcscd and libccid.
set -euo pipefail
. .ci/lib.sh
. .ci/pcscd.sh
apt_install openssl python3 libccid

# serve LOG ARGUMENT...: starts pboc, and sets $ADDRESS and $SERVER.
serve() {
    "$PBOC" "${@:2}" >"$1" </dev/null &
    SERVER=$!
    await test -s "$1"
    ADDRESS=$(sed -n '1{s/^listening on //;p}' "$1")
}

outside_centre() {
    local suite=$1 new_key=(-algorithm RSA) signing=() checking=()
    if [ "$suite" = sm2 ]; then
        new_key=(-algorithm SM2) signing=(-sm3) checking=(-vfyopt distid:1234567812345678)
    fi
    "$PBOC" ca root --suite "$suite" >root.pem
    "$PBOC" ca root --suite "$suite" --level 2 >second.pem
    for role in channel pin; do
        openssl genpkey "${new_key[@]}" -quiet -out $role.key
        # A request that claims another role does not get it.
        openssl req -new -key $role.key "${signing[@]}" -utf8 -subj "/C=CN/OU=terminal/CN=外部中心" -out $role.csr
        "$PBOC" ca issue $role --csr $role.csr --out $role.pem
        openssl x509 -in $role.pem -noout -subject -nameopt utf8 | grep -Fx "subject=C=CN, OU=$role, CN=外部中心"
        # One SM2 request has OpenSSL's empty identifier, and the other the standard one.
        [ "$suite" = rsa ] || signing+=(-sigopt distid:1234567812345678)
    done
    "$PBOC" ca issue pin --level 2 --csr pin.csr --out lower.pem
    openssl verify -x509_strict "${checking[@]}" -CAfile root.pem second.pem channel.pem pin.pem
    openssl verify -x509_strict "${checking[@]}" -partial_chain -CAfile second.pem lower.pem

    "$PBOC" iterm issue --suite "$suite" --pin-cert pin.pem --out "$suite.iterm"
    serve "$suite.log" iterm serve --device "$suite.iterm" --card outside.card --listen 0 --type 50.00,123456
    /usr/bin/python3 "$REPOSITORY/.ci/clients/iterm_centre.py" "$suite" "$ADDRESS"
    kill "$SERVER"
    wait "$SERVER" || true
}

through_libccid() {
    "$PBOC" card issue bank --number 6228000100002 --out own.card
    "$PBOC" load 100 --card own.card --app account
    "$PBOC" iterm issue --out own.iterm
    # The cardholder takes longer than libccid waits without time extensions.
    mkfifo keys
    "$PBOC" iterm serve --device own.iterm --card own.card --pty <>keys >own.log &
    await test -s own.log
    ln -s "$(sed -n '1s/^listening on //p' own.log)" /run/tty
    start_pcscd 'FRIENDLYNAME "Soft CCID"
DEVICENAME /run/tty:SEC1210
LIBPATH /usr/lib/pcsc/drivers/serial/libccidtwin.so'
    printf '%s\n' '7E 10 00 00 01' '7E 42 00 00 00' '00 A4 04 00 07 A0 00 00 03 33 01 01 00' >script
    await eval 'scriptor -r "Soft CCID 00 00" script >answers 2>&1'
    grep -F '< 1B 90 00' answers
    grep -F '< 69 82' answers
    grep -F 'A0 00 00 03 33 01 01 01' answers

    serve centre.log iterm centre --listen 0
    { await grep -q 'Type the amount' own.log && sleep 6 && printf '12.5\n123456\n' >keys; } &
    "$PBOC" iterm relay load --terminal 'pcsc:Soft CCID 00 00' --centre "$ADDRESS" | grep -Fx 'Electronic cash 12.50'
    "$PBOC" audit
}

check() {
    touch /run/pcscd.log
    printf '[bank]\nac = "%s"\nmac = "%s"\n' 0123456789ABCDEFFEDCBA9876543210 1032547698BADCFEEFCDAB8967452301 >keys.toml
    "$PBOC" init --keys keys.toml
    "$PBOC" card issue bank --number 6228000100001 --out outside.card
    outside_centre rsa
    outside_centre sm2
    "$PBOC" balance --card outside.card | grep -F 100.00
    through_libccid
}
isolated check
