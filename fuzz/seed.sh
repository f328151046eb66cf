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

cat >parts <<'XML'
_rels/.rels <Relationships><Relationship Id="a" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument" Target="xl/workbook.xml"/></Relationships>
xl/_rels/workbook.xml.rels <Relationships><Relationship Id="a" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet" Target="worksheets/1.xml"/></Relationships>
xl/workbook.xml <workbook><workbookPr date1904="0"/><sheets><sheet name="A" sheetId="1" r:id="a"/></sheets></workbook>
xl/styles.xml <styleSheet><numFmts><numFmt numFmtId="164" formatCode="[h]:mm"/></numFmts><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/><xf numFmtId="164"/></cellXfs></styleSheet>
xl/sharedStrings.xml <sst uniqueCount="2"><si><t>卡号</t></si><si><r><t>name_x000D_</t></r></si></sst>
xl/worksheets/1.xml <worksheet><dimension ref="A1:C3"/><sheetData><row r="1"><c r="A1" t="s"><v>0</v></c><c t="s"><v>1</v></c><c t="inlineStr"><is><t>expiry</t></is></c></row><row r="2"><c r="A2"><v>3.104E15</v></c><c r="B2" t="e"><v>#N/A</v></c><c r="C2" s="1"><v>46376.5</v></c></row><row><c t="b"><v>1</v></c><c t="d"><v>2026-12-20T08:15:30</v></c><c s="2"><f t="shared" si="0" ref="C3:C4">A1</f><v>0.25</v></c></row></sheetData></worksheet>
XML
while read -r name xml; do mkdir -p "book/$(dirname "$name")" && echo "$xml" >"book/$name"; done <parts
(cd book && python3 -m zipfile -c ../book.xlsx _rels xl)
keep workbook parts book.xlsx
