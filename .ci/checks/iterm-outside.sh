#!/usr/bin/env bash
# Our centre against a terminal in Python, and both of our ends under a CA made by OpenSSL.
set -euo pipefail
. .ci/lib.sh
apt_install openssl python3

PBOC=$(realpath "$PBOC")
python_terminal=$PWD/.ci/clients/iterm_terminal.py
scratch=$(mktemp -d)
servers=()
trap 'stop_servers; rm -rf "$scratch"' EXIT
cd "$scratch"

pboc() { "$PBOC" --home "$scratch/home" "$@"; }

# serve COMMAND...: starts a server, and sets $address.
serve() {
    local log=$scratch/server${#servers[@]}.log
    : >"$log"
    "$@" >"$log" 2>"$log.errors" </dev/null &
    servers+=("$!")
    for _ in $(seq 1200); do
        address=$(sed -n '1s/^listening on //p' "$log")
        [ -z "$address" ] || return 0
        kill -0 "$!" || break
        sleep 0.05
    done
    cat "$log.errors" >&2
    return 1
}

stop_servers() {
    [ "${#servers[@]}" -gt 0 ] || return 0
    kill "${servers[@]}" || true
    wait "${servers[@]}" || true
    servers=()
}

start_centre() {
    serve "$PBOC" --home "$scratch/home" iterm centre --listen 0 "$@"
    centre=$address
}

# start_python SUITE ARGUMENT...
start_python() {
    serve /usr/bin/python3 "$python_terminal" "$@" --pboc "$PBOC" --card "$card"
    terminal=$address
}

# start_ours DEVICE: it types as the Python terminal does, for a load and then for a payment.
start_ours() {
    serve "$PBOC" iterm serve --device "$1" --card "$card" --listen 0 --type 10,123456,123456,123456
    terminal=$address
}

relay() { pboc iterm relay "$@" --terminal "ccid:$terminal" --centre "$centre"; }

# says TEXT COMMAND...: the command succeeds, and prints this line.
says() {
    local said
    said=$("${@:2}") && grep -qFx "$1" <<<"$said" && return
    echo "${*:2} did not say '$1': $said" >&2
    return 1
}

# refuses STATUS TEXT COMMAND...: the command fails with this status and cause.
refuses() {
    local said status=0
    said=$("${@:3}" 2>&1) || status=$?
    [[ $status == "$1" && $said == *"$2"* ]] && return
    echo "${*:3} gave $status, and not $1 with '$2': $said" >&2
    return 1
}

cards=0
new_card() {
    cards=$((cards + 1))
    card=$scratch/$cards.card
    pboc card issue bank --number "62280001000$((10 + cards))" --out "$card" >/dev/null
    pboc load 100 --card "$card" --app account >/dev/null
}

load_and_pay() {
    says 'Electronic cash 10.00' relay load
    says 'Main account 87.50' relay pay 2.50
}

# new_key SUITE FILE
new_key() {
    case $1 in
    sm2) openssl genpkey -quiet -algorithm SM2 -out "$2" ;;
    rsa) openssl genpkey -quiet -algorithm RSA -out "$2" ;;
    rsa1024) openssl genpkey -quiet -algorithm RSA -pkeyopt rsa_keygen_bits:1024 -out "$2" ;;
    esac
}

# The Python terminal asks the home's CA for its certificate.
enrolled_terminal() {
    local suite=$1 files=(--root root.pem --cert terminal.pem --key terminal.key --pin-cert pin.pem)
    new_key "$suite" terminal.key
    openssl req -new -key terminal.key -subj "/O=Maker/CN=$suite terminal" -out terminal.csr
    pboc ca issue terminal --csr terminal.csr --out terminal.pem
    pboc ca root --suite "$suite" >root.pem
    pboc ca pin --suite "$suite" >pin.pem
    new_card
    start_centre
    start_python "$suite" "${files[@]}"
    load_and_pay

    # The terminal tells of these failures only in its answer, and the centre undoes both.
    start_python "$suite" "${files[@]}" --spoil tc
    refuses 1 'no money has moved' relay pay 5
    start_python "$suite" "${files[@]}" --spoil script
    refuses 1 'no money has moved' relay load
    says 'Main account 87.50' relay balance --app account
    stop_servers
}

# certify NAME SIGNER SUBJECT EXTENSIONS: makes NAME.pem for NAME.key, with $signing.
certify() {
    local signer=(-CA "$2.pem" -CAkey "$2.key")
    [ "$1" != "$2" ] || signer=(-key "$1.key")
    [ -f "$1.key" ] || new_key "$suite" "$1.key"
    printf '%b\n' "$4" >extensions
    openssl pkey -in "$1.key" -pubout -out public.pem
    openssl x509 -new -force_pubkey public.pem -subj "$3" "${signer[@]}" "${signing[@]}" \
        -days 30 -extfile extensions -out "$1.pem"
}

AUTHORITY='basicConstraints=critical,CA:TRUE\nkeyUsage=critical,keyCertSign,cRLSign'
SIGNS='keyUsage=critical,digitalSignature,nonRepudiation'
ENCRYPTS='keyUsage=critical,keyEncipherment'
LEAF='/C=CN/O=Test OCA1/OU=Local RA/OU=Enterprises/CN='
UNITS=(--terminal-ou Enterprises --channel-ou Enterprises --pin-ou Enterprises)

# A CA of two levels, whose root has no common name.
make_ca() {
    certify root root '/C=CN/O=Test Root CA' "$AUTHORITY"
    certify second root '/C=CN/O=Test/CN=Test OCA1' "${AUTHORITY/TRUE/TRUE,pathlen:0}"
    certify channel second "${LEAF}centre" "$ENCRYPTS\nextendedKeyUsage=critical,serverAuth"
    certify pin second "${LEAF}centre" "$ENCRYPTS"
    certify terminal second "${LEAF}041@T1@shop@1" "$SIGNS"
}

# issue ARGUMENT...: a new device file from these files, or else from the CA's plain ones.
issue() {
    local defaults=()
    [[ $* == *--root* ]] || defaults+=(--root root.pem --root second.pem)
    [[ $* == *--cert* ]] || defaults+=(--cert terminal.pem)
    [[ $* == *--key* ]] || defaults+=(--key terminal.key)
    rm -f a.iterm
    pboc iterm issue --out a.iterm --pin-cert pin.pem "${UNITS[@]}" "${defaults[@]}" "$@"
}

files_as_people_have_them() {
    # PKCS #1, or SEC 1.
    local traditional=(rsa -traditional)
    [ "$suite" = rsa ] || traditional=(ec)
    openssl "${traditional[@]}" -in terminal.key -out traditional.key 2>/dev/null
    sed '/-----/d' traditional.key | base64 -d >traditional.der
    openssl pkcs8 -topk8 -nocrypt -in terminal.key -outform DER -out pkcs8.der
    sed 's/$/\r/' terminal.key >crlf.key
    { openssl ecparam -name SM2 && cat traditional.key; } >parameters.key
    for key in traditional.key traditional.der pkcs8.der crlf.key parameters.key; do
        issue --key "$key" >/dev/null
    done

    openssl x509 -in terminal.pem -outform DER -out terminal.der
    openssl x509 -in terminal.pem -text -out text.pem
    grep -v -- ----- terminal.pem >bare.cer
    for certificate in terminal.der text.pem bare.cer; do
        issue --cert "$certificate" >/dev/null
    done
    cat root.pem second.pem terminal.pem | sed 's/$/\r/' >chain.pem
    issue --root root.pem --cert chain.pem >/dev/null
    openssl crl2pkcs7 -nocrl -certfile second.pem -certfile root.pem -out ca.p7b
    openssl pkcs7 -in ca.p7b -outform DER -out ca.p7c
    issue --root ca.p7b >/dev/null
    issue --root ca.p7c >/dev/null

    openssl pkey -in terminal.key -aes128 -passout pass:test -out locked.key
    openssl "${traditional[@]}" -in terminal.key -aes128 -passout pass:test -out old-locked.key 2>/dev/null
    openssl pkcs12 -export -in terminal.pem -inkey terminal.key -passout pass:test -out locked.pfx
    for key in locked.key old-locked.key locked.pfx; do
        refuses 2 password issue --key "$key"
    done
    openssl ecparam -name prime256v1 -genkey -out p256.key
    refuses 2 'must be SM2, or RSA' issue --key p256.key
    refuses 2 'not a private key' issue --key terminal.pem
    refuses 2 "is this certificate's" issue --key pin.key
    refuses 2 "no CA's certificate" issue --root terminal.pem
    refuses 2 'no chain' issue --root second.pem
}

# RFC 5280, 4.2 and 6.1.4.
bad_chains() {
    cp terminal.key bad.key
    certify bad second "${LEAF}bad" "$ENCRYPTS"
    refuses 2 digitalSignature issue --cert bad.pem
    certify bad second "${LEAF}bad" "$SIGNS\nextendedKeyUsage=critical,emailProtection"
    refuses 2 clientAuth issue --cert bad.pem
    certify bad second "${LEAF}bad" "$SIGNS\n1.2.3.4=critical,ASN1:NULL"
    refuses 2 'unknown critical extension, 1.2.3.4' issue --cert bad.pem
    certify bad second "${LEAF}bad" '1.2.3.4=ASN1:NULL'
    issue --cert bad.pem >/dev/null
    certify bad second '/OU=Individuals/CN=bad' "$SIGNS"
    refuses 2 '["Individuals"]' issue --cert bad.pem
    certify bad terminal "${LEAF}bad" "$SIGNS"
    refuses 2 'no chain' issue --cert bad.pem

    # The same CAs, each with one fault.
    cp root.key bad.key
    certify bad bad '/C=CN/O=Test Root CA' "${AUTHORITY/TRUE/TRUE,pathlen:0}"
    refuses 2 'path length' issue --root bad.pem --root second.pem
    cp second.key bad.key
    certify bad root '/C=CN/O=Test/CN=Test OCA1' "${AUTHORITY/keyCertSign,/}"
    refuses 2 keyCertSign issue --root root.pem --root bad.pem
    certify bad root '/C=CN/O=Test/CN=Test OCA1' "$AUTHORITY\nnameConstraints=critical,permitted;DNS:test"
    refuses 2 2.5.29.30 issue --root root.pem --root bad.pem
}

outside_ca() {
    local channel=(--channel-cert channel.pem --channel-key channel.key)
    make_ca
    files_as_people_have_them
    bad_chains

    cat pin.key pin.pem second.pem >pin-with-key.pem
    issue --habit needs-offsets,printed-le,listed-objects
    new_card
    start_centre --root root.pem "${channel[@]}" --pin-cert pin-with-key.pem "${UNITS[@]}"
    start_ours a.iterm
    load_and_pay
    pboc ca revoke "$(openssl x509 -in terminal.pem -noout -serial | cut -d= -f2)"
    refuses 1 revoked relay pay 1
    stop_servers
}

# The Python terminal holds only the second-level CA. The centre first hears of it at its visit.
python_under_outside_ca() {
    local files=(--root second.pem --key terminal.key --pin-cert pin.pem --channel-ou Enterprises)
    make_ca
    new_card
    start_centre --root root.pem --root second.pem "${UNITS[@]}" \
        --channel-cert channel.pem --channel-key channel.key --pin-cert pin.pem --pin-key pin.key
    start_python "$suite" "${files[@]}" --cert terminal.pem
    load_and_pay

    cp terminal.key bad.key
    certify bad second "${LEAF}bad" "$ENCRYPTS"
    start_python "$suite" "${files[@]}" --cert bad.pem
    refuses 1 digitalSignature relay pay 1
    certify bad second "${LEAF}bad" "$SIGNS\n1.2.3.4=critical,ASN1:NULL"
    start_python "$suite" "${files[@]}" --cert bad.pem
    refuses 1 1.2.3.4 relay pay 1
    stop_servers
}

# in_folder SUITE FUNCTION SIGNING...
in_folder() {
    suite=$1 signing=("${@:3}")
    echo "$2 in $suite"
    cd "$(mktemp -d -p "$scratch")"
    "$2" "$suite"
}

pboc init >/dev/null
for each in rsa rsa1024 sm2; do
    in_folder "$each" enrolled_terminal
done
in_folder rsa outside_ca -sha384
# OpenSSL 3.0 signs with an empty identifier unless it is told the standard one.
in_folder sm2 outside_ca -sm3
in_folder rsa python_under_outside_ca -sha1
in_folder sm2 python_under_outside_ca -sm3 -sigopt distid:1234567812345678
pboc audit
