#!/usr/bin/env bash
# Puts sound files of each kind, made by $PBOC, into the corpus.
set -euo pipefail
fuzz=$(realpath "$(dirname "$0")") work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export PBOC_HOME=home PBOC_PIN=123456

keep() { mkdir -p "$fuzz/corpus/$1" && cp "${@:2}" "$fuzz/corpus/$1"; }

"$PBOC" init --keys "$fuzz/keys.toml"
"$PBOC" card issue psam --number 123 --out psam.card
"$PBOC" card issue purse --number 1 --out purse.card
"$PBOC" card issue ecard --number 18 --out ecard.card
"$PBOC" card issue bank --number 6228000100001 --out bank.card
"$PBOC" load 100 --card bank.card --app account
for card in purse ecard bank; do
    "$PBOC" load 10 --card $card.card --trace $card-load.trace
    "$PBOC" pay 1 --card $card.card --trace $card-pay.trace
done
keep image ./*.card
keep log ./*.trace
keep keys home/keys.toml
keep profile "$fuzz"/../crates/pboc-terminal/profiles/*.toml

"$PBOC" clear --export day.csv
printf '卡号;交易序号;类型;金额(元);终端;终端序号;日期;时间;TAC\r\n"17";1;6;1.00;1.23E+02;1;2026/1/5;8:15:30;0x1A\r\n' >typed.csv
iconv -f UTF-8 -t GBK typed.csv >gbk.csv
iconv -f UTF-8 -t UTF-16 typed.csv >utf16.csv
keep clearing ./*.csv

# For each transaction, the journal after the first tear that leaves it pending.
for card in purse ecard bank; do
    for verb in load pay; do
        for exchange in $(seq 30); do
            rm -rf torn && cp -r home torn && cp $card.card torn/card && rm torn/journal
            "$PBOC" --home torn $verb 1 --card torn/card --tear-at "$exchange" 2>&1 || ! grep -q begun torn/journal || break
        done
        cp torn/journal $card-$verb.journal
    done
done
keep journal ./*.journal

for suite in sm2 rsa; do "$PBOC" iterm issue --suite $suite --out $suite.iterm; done
keep device ./*.iterm

"$PBOC" ca root --suite sm2 >root.pem
openssl x509 -in root.pem -outform DER -out root.der
openssl req -newkey rsa:2048 -nodes -keyout key -subj /CN=test -outform DER -out request.der 2>&1
openssl req -x509 -key key -subj /CN=test -outform DER -out rsa.der
keep pki ./*.pem ./*.der

while read -r name xml; do mkdir -p "book/$(dirname "$name")" && echo "$xml" >"book/$name"; done <"$fuzz/workbook.txt"
(cd book && python3 -m zipfile -c ../book.xlsx _rels xl)
grep -o '<row r="2">.*' "$fuzz/workbook.txt" >rows
keep workbook "$fuzz/workbook.txt" book.xlsx rows
