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

# serve SLOT IMAGE [OPTION...]: puts a card in a slot, and records in SLOT.trace what reaches it.
serve() {
    local address=VPCD_$1
    rm -f "$1.trace"
    "$PBOC" card serve --card "$2" --vpcd "${!address}" --trace "$1.trace" "${@:3}" >/dev/null &
    SERVERS[$1]=$!
    await_card "$1"
}

take_out() {
    kill "${SERVERS[$1]}"
    wait "${SERVERS[$1]}" || true
    await_no_card "$1"
}

# issue PROFILE NUMBER IMAGE SED: issues a built-in profile with a change.
issue() {
    "$PBOC" card profile "$1" | sed "$4" >own.toml
    "$PBOC" card issue own.toml --number "$2" --out "$3"
}

t0_gets_no_le_after_data() {
    issue purse 18 t0.card 's/^protocol = "T=1"/protocol = "T=0"/'
    serve 0 t0.card --tpdu
    says "67 00" 0 scriptor -r "$VPCD_READER 00" <(sed 's/../& /g' <<<"${SELECT}00")
    "$PBOC" load 10 --card pcsc: --pin 123456
    says "balance 9.00" 0 "$PBOC" pay 1 --card pcsc:
    take_out 0
}

# The resets in a slot's trace from this line on.
resets_since() { tail -n "+$2" "$1.trace" | grep -c ' ATR ' || true; }

a_contactless_bank_card_pays_by_qpboc_with_one_reset() {
    issue bank 6228000100001 bank.card 's/^\[chip\]/&\natr = "3B 80 80 01 01"/'
    "$PBOC" load 100 --card bank.card --app account
    "$PBOC" load 30 --card bank.card --app ecash --pin 123456
    serve 0 bank.card
    # Another program keeps the card powered, so that pcscd's own power-up is not counted.
    share 0
    local start
    start=$(($(wc -l <0.trace) + 1))
    says "balance 29.00" 0 "$PBOC" pay 1 --card pcsc:
    [ "$(resets_since 0 $start)" = 1 ]
    says 0 1 grep -c '> 80AE' 0.trace
    stop_sharing
    take_out 0
}

# share SLOT: connects another program, which sends the commands that are written to it.
share() {
    coproc OTHER { /usr/bin/python3 "$REPOSITORY/.ci/clients/pyscard_sharer.py" "$VPCD_READER 0$1"; }
    SHARER=$!
    read -r -t 10 _ <&"${OTHER[0]}"
}

stop_sharing() {
    echo >&"${OTHER[1]}"
    wait "$SHARER"
}

a_sharing_program_waits_and_inherits_no_pin() {
    local answer commands answers client
    serve 0 purse.card
    share 0
    mkfifo commands answers
    "$PBOC" apdu --card pcsc: <commands >answers &
    client=$!
    exec {commands}>commands {answers}<answers
    ask() { echo "$1" >&"$commands" && read -r -t 10 answer <&"$answers" && [[ $answer == *9000 ]]; }
    ask $SELECT
    ask 0020000003123456
    # The deposit's balance needs that PIN. Let in now, the other program would be given it.
    echo 805C000104 >&"${OTHER[1]}"
    if read -r -t 1 answer <&"${OTHER[0]}"; then
        echo "another program's command got in between ours: $answer" >&2
        return 1
    fi
    ask 805C000104
    exec {commands}>&- {answers}<&-
    wait $client
    read -r -t 10 answer <&"${OTHER[0]}"
    [[ $answer == 6??? ]]
    stop_sharing
    take_out 0
}

wait_outlasts_a_mute_card() {
    serve 0 purse.card --leave-at-reset
    says "did not answer" 3 "$PBOC" balance --card "pcsc:00 00"
    wait "${SERVERS[0]}"
    # pcscd overlooks a card that comes back before its next poll.
    sleep 1
    serve 0 purse.card --leave-at-reset
    says "Balance" 0 "$PBOC" balance --card "pcsc:00 00" --wait 20 &
    local client=$!
    wait "${SERVERS[0]}"
    sleep 1
    serve 0 purse.card
    wait $client
    take_out 0
}

a_sam_slot_is_for_the_psam() {
    local library=/usr/lib/pcsc/drivers/serial/libifdvpcd.so
    stop_pcscd
    # A copy of the driver, so that each reader has its own state.
    cp $library /run/second.so
    start_pcscd "FRIENDLYNAME \"Dual Reader SAM\"
DEVICENAME /dev/null:35965
LIBPATH /run/second.so

FRIENDLYNAME \"Dual Reader ICC\"
DEVICENAME /dev/null:35963
LIBPATH $library"
    holds() { "$PBOC" readers 2>/dev/null | grep -q "$1 0. 00  ($2"; }
    await holds SAM "no card"
    await holds ICC "no card"
    "$PBOC" card serve --card psam.card --vpcd 127.0.0.1:35965 &
    await holds SAM ATR
    says "no card" 3 "$PBOC" balance --card pcsc:
    "$PBOC" card serve --card purse.card --vpcd 127.0.0.1:35963 &
    await holds ICC ATR
    says "balance 99.00" 0 "$PBOC" pay 1 --card pcsc: --sam pcsc:
}

other_readers() {
    export PBOC_HOME=$PWD/home LC_ALL=C
    "$PBOC" init
    "$PBOC" card issue purse --number 17 --out purse.card
    "$PBOC" card issue psam --number 123 --out psam.card
    "$PBOC" load 100 --card purse.card --pin 123456
    start_pcscd
    t0_gets_no_le_after_data
    a_contactless_bank_card_pays_by_qpboc_with_one_reset
    a_sharing_program_waits_and_inherits_no_pin
    wait_outlasts_a_mute_card
    a_sam_slot_is_for_the_psam
}

isolated check
isolated other_readers
