#!/usr/bin/env bash
# fuzz/run.sh SECONDS [TARGET...]: runs each target for so long, from seeds that $PBOC makes.
# It needs cargo-fuzz, a C++ compiler and openssl. Findings go to fuzz/artifacts.
set -euo pipefail
PBOC=$(realpath "$(command -v "${PBOC:-pboc}")")
cd "$(dirname "$0")"
seconds=$1
shift
[ $# -gt 0 ] || set -- $(cargo fuzz list)

seed() (
    corpus=$PWD/corpus keys=$PWD/keys.toml work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
    mkdir -p $(cargo fuzz list | sed 's|^|corpus/|')
    cd "$work"
    export PBOC_HOME=home PBOC_PIN=123456
    "$PBOC" init --keys "$keys"
    "$PBOC" card issue psam --number 123 --out psam.card
    "$PBOC" card issue purse --number 17 --out purse.card
    "$PBOC" card issue ecard --number 18 --out ecard.card
    "$PBOC" card issue bank --number 6228000100001 --out bank.card
    "$PBOC" load 100 --card bank.card --app account
    for card in purse ecard bank; do
        "$PBOC" load 10 --card $card.card --trace $card-load.trace
        "$PBOC" pay 1 --card $card.card --trace $card-pay.trace
    done
    "$PBOC" clear --export day.csv
    printf '卡号;交易序号;类型;金额(元);终端;终端序号;日期;时间;TAC\r\n"17";1;6;1.00;1.23E+02;1;2026/1/5;8:15:30;0x1A\r\n' >typed.csv
    iconv -f UTF-8 -t GBK typed.csv >gbk.csv
    iconv -f UTF-8 -t UTF-16 typed.csv >utf16.csv
    "$PBOC" ca root --suite sm2 >root.pem
    openssl x509 -in root.pem -outform DER -out root.der
    openssl req -newkey rsa:2048 -nodes -keyout key -subj /CN=test -outform DER -out request.der 2>&1
    openssl req -x509 -key key -subj /CN=test -outform DER -out rsa.der
    cp ./*.card "$corpus/image"
    cp ./*.trace "$corpus/log"
    cp ./*.csv "$corpus/clearing"
    cp ./*.pem ./*.der "$corpus/pki"
)

seed >/dev/null
# The code under test is safe Rust, so no sanitizer is needed, and a stable compiler will do.
cargo fuzz build --dev --sanitizer none
for target in "$@"; do
    log=corpus/$target.log
    cargo fuzz run --dev --sanitizer none "$target" -- \
        -max_total_time="$seconds" -timeout=30 -rss_limit_mb=1024 -len_control=0 2>"$log" ||
        { tail -n 60 "$log"; exit 1; }
    echo "$target: $(grep DONE "$log")"
done
