#!/usr/bin/env bash
# Decodes other people's logs, and has tshark and Python read our capture and our JUnit report.
set -euo pipefail
. .ci/lib.sh
apt_install tshark python3
folder=$(realpath -m "${PBOC_LOGS:-../shared/data/logs}")
logs=("$folder"/*)
if [ -z "${PBOC_LOGS:-}" ] && [ ! -d "$folder" ]; then
    not_run "the decoder's outside logs (set PBOC_LOGS to a folder of them)"
    logs=()
elif [ ! -e "${logs[0]}" ]; then
    echo "$folder holds no logs" >&2
    exit 1
fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

for log in "${logs[@]}"; do
    "$PBOC" decode "$log" --lang zh >/dev/null
    "$PBOC" decode "$log" --json --lang en | python3 -c '
import json, re, sys
log, text = json.load(sys.stdin), open(sys.argv[1], encoding="utf-8").read()
assert log["exchanges"] and not log["unread"], log["unread"]
assert not [one for one in log["exchanges"] if one["name"] == "UNKNOWN COMMAND"]
# In a log of one message a line, each line that begins as a command is one.
commands = {one["line"] for one in log["exchanges"] if one["command"]}
for number, line in enumerate(text.splitlines(), 1):
    assert number in commands or not re.match("80 ?(D4|E0|5[024])|00 ?A4", line, re.I), number
print(len(log["exchanges"]), "exchanges in", sys.argv[1])' "$log"
done

{
    "$PBOC" init
    "$PBOC" card issue purse --number 17 --out a.card
    "$PBOC" load 50 --card a.card --pin 123456 --trace trace.txt
    "$PBOC" pay 2.50 --card a.card --trace trace.txt
    "$PBOC" decode trace.txt --pcap trace.pcap
    "$PBOC" card test --card a.card --junit report.xml
} >/dev/null
seen() { tshark -nr trace.pcap -T fields -e "iso7816.apdu.$1" 2>/dev/null | grep .; }
# Two empty lists would be equal too.
seen cla >/dev/null
seen sw1 >/dev/null
diff <(seen cla) <(awk '$4 == ">" { print "0x" tolower(substr($5, 1, 2)) }' trace.txt)
# tshark takes an answer that happens to begin with 3B or 3F for an ATR.
diff <(seen sw1) <(awk '$4 == "<" && $5 !~ /^3[BF]/ { print "0x" tolower(substr($5, length($5) - 3, 2)) }' trace.txt)
python3 -c '
import xml.etree.ElementTree as xml
suite = xml.parse("report.xml").getroot()
assert len(suite) == int(suite.get("tests")) > 20 and suite.get("failures") == "0"'
