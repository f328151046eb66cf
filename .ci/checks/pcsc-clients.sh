#!/usr/bin/env bash
# OpenSC, pcsc-tools and pyscard use our card through a real pcscd, and so does our terminal.
set -euo pipefail
. .ci/lib.sh
. .ci/pcscd.sh
apt_install opensc pcsc-tools python3-pyscard

export SELECT=00A4040009A00000000386980701 BALANCE=805C000204

# says TEXT STATUS COMMAND...: the command ends with this status and prints this text.
says() {
    local text=$1 wanted=$2 output status=0
    output=$("${@:3}" 2>&1) || status=$?
    [[ $status == "$wanted" && $output == *"$text"* ]] && return
    printf '%s\nwanted "%s" and status %s, got status %s:\n%s\n' \
        "${*:3}" "$text" "$wanted" "$status" "$output" >&2
    return 1
}

each_missing_thing_has_its_own_message() {
    local library
    library=$(realpath "$(ldconfig -p | awk '/libpcsclite.so.1 / { path = $NF } END { print path }')")
    mount --bind /dev/null "$library"
    says "install pcscd" 3 "$PBOC" balance --card pcsc:
    umount "$library"
    says "daemon is not running" 3 "$PBOC" balance --card pcsc:
    start_pcscd ""
    says "no PC/SC reader" 3 "$PBOC" balance --card pcsc:
    stop_pcscd
    start_pcscd
    says "no card" 3 "$PBOC" balance --card pcsc:
    says "$VPCD_READER 01" 3 "$PBOC" balance --card pcsc:Omnikey
}

outside_clients_read_the_balance() {
    local reader="$VPCD_READER 01"
    says "00 00 27 10" 0 opensc-tool --reader "$reader" -s $SELECT -s $BALANCE
    printf '%s\n' $SELECT $BALANCE | sed 's/../& /g' >script.txt
    says "00 00 27 10 90 00" 0 scriptor -r "$reader" script.txt
    /usr/bin/python3 "$REPOSITORY/.ci/clients/pyscard_client.py" "$reader" "$1"
}

our_terminal_pays() {
    says "$VPCD_READER 01" 0 "$PBOC" readers
    # The PSAM sits in the first reader, where a bare pcsc: must not take it for the card.
    "$PBOC" card serve --card psam.card --vpcd "$VPCD_0" &
    await_card 0
    "$PBOC" pay 12.50 --card pcsc: --sam "pcsc:$VPCD_READER 00"
    says "00 00 22 2E" 0 opensc-tool --reader 1 --card-driver default -s $SELECT -s $BALANCE
}

the_card_leaves_and_returns() {
    local answer status=0
    coproc APDU { "$PBOC" apdu --card "pcsc:00 01"; }
    local client=$!
    echo $SELECT >&"${APDU[1]}"
    read -r answer <&"${APDU[0]}"
    [[ $answer == *9000 ]]
    kill -KILL "$1"
    echo $BALANCE >&"${APDU[1]}"
    wait $client || status=$?
    [ $status = 3 ]

    # The image was written before each answer left, so the killed server lost nothing.
    await_no_card 1
    says "87.50" 0 "$PBOC" balance --card purse.card
    "$PBOC" card serve --card purse.card --vpcd "$VPCD_1" &
    says "outcome unknown" 3 "$PBOC" pay 7.50 --card "pcsc:00 01" --wait 10 --tear-at 3
    "$PBOC" recover --card "pcsc:00 01"
    says "80.00" 0 "$PBOC" balance --card "pcsc:00 01"
}

check() {
    export PBOC_HOME=$PWD/home LC_ALL=C
    "$PBOC" init
    "$PBOC" card issue purse --number 17 --out purse.card
    "$PBOC" card issue psam --number 123 --out psam.card
    "$PBOC" load 100 --card purse.card --pin 123456
    each_missing_thing_has_its_own_message

    "$PBOC" card serve --card purse.card --vpcd "$VPCD_1" &
    local server=$!
    await_card 1
    outside_clients_read_the_balance 10000
    our_terminal_pays

    the_card_leaves_and_returns $server
}

isolated check
