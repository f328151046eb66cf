"""A scheme's life, in which every command gives its `--json` answer.

The releases' records quote these steps. So add steps at the end, and change none.
"""

import json
import os
import signal
import subprocess
from pathlib import Path

from command import SECONDS, started
from player import Player

KEY = "00112233445566778899AABBCCDDEEFF"
FIELD_55 = (
    "9F26085D016C91005E7CC29F101307000103A04002010A010000001000D1F611529F37041E78EEBC9F36020240"
    "950500800460009A031407019C01009F02060000000000015F2A02015682027D009F1A020156"
)
DECLINED, BAD_INPUT, UNKNOWN = 1, 2, 3


def write(name: str, text: str) -> None:
    Path(name).write_text(text, encoding="utf-8")


def tools(play: Player) -> None:
    # UnionPay's published test key, and a request under it.
    play.values |= {"key": KEY, "ac": "F0C34A8124CEE0A91A0B034AA97D6EAC", "f55": FIELD_55}
    play.values["script"] = "04DA9F790A000000005000"
    play.all("""
        --home tour quickstart
        --home tour iterm demo --suite sm2
        completions bash
        man
        man --out man
        card profile
        calc diversify --key {key} --factor 1122334455667788 -v
        calc session-key --key {key} --data 1122334455667788
        calc mac --key {key} --data 1122 --cipher sm4
        calc tac --key {key} --data 1122
        calc encrypt --key {key} --data 1122334455667788
        calc decrypt --key {key} --data 1122334455667788
        calc arqc --key {ac} --pan 6228000100001 --field55 {f55} -v
        calc arpc --key {ac} --pan 6228000100001 --field55 {f55}
        calc script-mac --key {key} --pan 6228000100001 --field55 {f55} --command {script}
    """)
    for profile in ("purse", "t-union", "psam", "ecard", "ecard-psam", "bank", "blank"):
        play.do(f"card profile {profile}")
    play.do("pay --no-such-flag", BAD_INPUT)


def purse(play: Player) -> None:
    play.all("""
        init
        card issue purse --number 17 --name Zhang --out a.card
        card issue psam --number 123 --out till.psam
        card issue blank --out blank.card
        card issue t-union --number 18 --card blank.card
        account open S001 --name Zhang
        account fund S001 900 --reference receipt-1
        account refund S001 1
        account link S001 17
        load 100 --card a.card --trace a.trace
        pay 12.50 --card a.card --trace a.trace
        balance --card a.card
        load 500 --card a.card --app deposit
        limit 50 --card a.card
        pay 20 --card a.card --app deposit
        withdraw 100 --card a.card
        unload 80 --card a.card
        balance --card a.card --app deposit
        load 20 --card blank.card
        pay 2 --card blank.card --record 1A=013E00AB
        card read --card a.card
        card read --card blank.card --reveal
        card read --card till.psam
        card test --card a.card
        pin verify --card a.card
        pin change --card a.card --new-pin 654321
        pin reload --card a.card --new-pin 123456
        block --card a.card
        unblock --card a.card
        decode a.trace
        decode a.trace --keys pboc-home/keys.toml
    """)
    play.do("decode a.trace --key purse.tac={key}", DECLINED)
    play.do("apdu --card a.card", stdin="00A4040009A00000000386980701\n805C000204 = * 9000\n")
    play.do("pay 900 --card a.card", DECLINED)
    for _ in range(3):
        play.do("pin verify --card a.card --pin 000000", DECLINED)
    play.do("pin unblock --card a.card")
    play.do("balance --card no.card", BAD_INPUT)


def tears(play: Player) -> None:
    play.do("pay 1 --card a.card --tear-at 3", UNKNOWN)
    play.all("""
        journal
        audit
        recover --card a.card
    """)
    play.do("pay 2 --card a.card --tear-at 3", UNKNOWN)
    play.do("pay 3 --card a.card")
    play.do("pay 4 --card a.card --tear-at 3", UNKNOWN)
    play.all("""
        recover --reset
        journal
        clear
    """)
    play.values["exception"] = play.do("audit --strict", DECLINED)["exceptions"][0]["id"]
    play.do("resolve {exception} done --note seen")


def ecard(play: Player) -> None:
    play.all("""
        enterprise add 1 --name Works
        enterprise list
        merchant add canteen --name Canteen
        terminal add 2001 --merchant canteen --enterprise 1 --out till
        card issue ecard --number 1001 --name Li --employee-id E001 --out staff.card
        load 100 --card staff.card
        load 10 --card staff.card --wallet 03
        --home till pay 12 --card staff.card --trace staff.trace
        --home till cancel 12 --card staff.card --wallet 01
        --home till pay 1 --card staff.card --wallet 03
        --home till pay 5 --card staff.card
        balance --card staff.card
        balance --card staff.card --wallet 03
        card read --card staff.card
        decode staff.trace
        employee fund E001 50
        pay 8 --card staff.card --online
        employee lock E001
        employee unlock E001
        employee list
        wallet add 04 --card staff.card --employee-id E001
        wallet lock 04 --card staff.card
        wallet unlock 04 --card staff.card
        wallet renew 04 --card staff.card --expiry 2099-12-31
        --home till clear --export day.csv
        clear day.csv --check-only
        clear day.csv
    """)


def bank(play: Player) -> None:
    play.all("""
        card issue bank --number 6228000100001 --out bank.card
        account pin 6228000100001 --new-pin 123456
        load 200 --card bank.card --app account
        load 30 --card bank.card --app ecash --trace bank.trace
        pay 2.50 --card bank.card --app ecash
        pay 1 --card bank.card --contactless
        pay 10 --card bank.card --app account
        balance --card bank.card --app account
        balance --card bank.card --app ecash
        card read --card bank.card
        decode bank.trace --keys pboc-home/keys.toml
        clear
    """)


def office(play: Player) -> None:
    write("roster.csv", "number,name\n2001,Wang\nwrong,Zhao\n")
    play.do("card issue-roster roster.csv --out cards", DECLINED)
    write("bad.csv", Path("day.csv").read_text(encoding="utf-8") + "not,a,row\n")
    play.do("clear bad.csv", DECLINED)
    play.all("""
        rejects
        card register 31 --name Sun --ceiling 100 --expiry 2099-12-31
        card list
        card show 17
        card show 1001
        card show 6228000100001
        card unregister 31
        account statement S001
        account list
        merchant list
        terminal add 42
        terminal assign 42 canteen
        terminal pos-key 42
        terminal list
        hotlist add 2001 --reason lost
        hotlist list
        hotlist remove 2001
        settlement
        settlement --enterprise 1 --by clearing --csv settlement.csv
        keys rotate
        keys list
        terminal renew
        credential issue --enterprise 1
        credential issue --terminal 42 --role desk --out desk.credential
        credential list
        credential revoke 3
        ledger backup backup
        --home restored ledger restore backup
    """)
    with play.serving("host", "host serve --listen 0"):
        play.all("""
            load 5 --card a.card --host {host}
            pay 5 --card a.card
            clear --host {host}
            hotlist fetch --host {host}
        """)


def reader(play: Player) -> None:
    serve = "reader serve --pty --card a.card --contact blank.card --sam till.psam"
    with play.serving("port", serve) as server:
        play.all("""
            reader version --port {port}
            reader beep --port {port}
            reader leds --port {port} --green
            reader display success --port {port} --purchase 1 --balance 2
            reader state 00 --port {port}
            reader power-on 10 --port {port}
            reader power-off 10 --port {port}
            reader activate --port {port}
            reader halt --port {port}
            reader reset --port {port}
            reader baud 57600 --port {port}
        """)
        play.note_lines("reader serve", server, "status\nno-such-order\nquit\n")


def card_over_tcp(play: Player) -> None:
    with play.serving("tcp", "card serve --card a.card --listen 0"):
        play.do("balance --card tcp:{tcp}")


def internet_terminal(play: Player) -> None:
    request = "openssl req -new -newkey rsa:2048 -nodes -subj /CN=test -keyout key -out csr"
    subprocess.run(request.split(), check=True, capture_output=True)
    play.values["terminal"] = play.do("iterm issue --suite sm2 --out my.iterm")["terminal"]
    serve = "iterm serve --device my.iterm --card bank.card --listen 0 --type {keys}"
    play.values["keys"] = "5.00,123456,123456,123456"
    with play.serving("centre", "iterm centre --listen 0"), play.serving("ccid", serve) as server:
        play.all("""
            iterm relay load --terminal ccid:{ccid} --centre {centre}
            iterm relay pay 2 --terminal ccid:{ccid} --centre {centre}
            iterm relay balance --terminal ccid:{ccid} --centre {centre}
        """)
        server.terminate()
        play.note_lines("iterm serve", server)
    play.all("""
        iterm change {terminal} --delete second-root
        iterm list
        ca root --suite sm2
        ca pin --suite sm2
    """)
    play.values["serial"] = play.do("ca issue channel --csr csr --out channel.pem")["serial"]
    play.all("""
        ca revoke {serial}
        ca list
        ca issue terminal --csr csr --out terminal.pem --hash sha1
    """)
    strict = "--habit printed-le,listed-objects --algorithm-first"
    play.do(f"iterm issue --suite sm2 {strict} --out strict.iterm")


def pcsc(play: Player) -> None:
    """Under the pcscd of .ci/pcscd.sh, which it stops: only then does `card serve` answer."""
    play.values["vpcd"] = os.environ["VPCD_0"]
    with started(play.words("card serve --card a.card --vpcd {vpcd}")) as server:
        play.do("balance --card pcsc: --wait 30")
        play.do("readers")
        # Not every machine has a serial port.
        play.facts.discard("readers | $.ports[]: string")
        os.kill(int(os.environ["PCSCD"]), signal.SIGKILL)
        play.note("card serve", json.loads(server.communicate(timeout=SECONDS)[0]))


def hsm(play: Player) -> None:
    Path("tokens").mkdir()
    write("softhsm.conf", f"directories.tokendir = {Path('tokens').resolve()}\n")
    play.variables |= {"SOFTHSM2_CONF": "softhsm.conf", "PBOC_HSM_PIN": "24680"}
    new_token = "softhsm2-util --init-token --free --label scheme --pin 24680 --so-pin 13579"
    environment = {**os.environ, **play.variables}
    subprocess.run(new_token.split(), env=environment, check=True, capture_output=True)

    masters = {
        "purse": "purchase load unload update tac maintenance pin_unblock pin_reload card_master",
        "bank": "ac mac enc",
    }
    names = [f"{table}.{name}" for table, names in masters.items() for name in names.split()]
    keep = " ".join(f"--keep {name}" for name in names)
    play.values["module"] = "/usr/lib/softhsm/libsofthsm2.so"
    play.do(f"keys to-hsm --module {{module}} --token scheme {keep}")
    play.do("keys list")


def database(play: Player) -> None:
    play.values["database"] = os.environ["DATABASE"]
    play.do("ledger move --db {database}")


def card_types(play: Player) -> None:
    play.all("""
        --home typed init
        --home old init --keys typed/keys.toml
        --home old card issue city-union --number 51 --out city.card
        --home old load 50 --card city.card
    """)
    write("city.toml", play.do("--home typed card type learn --card city.card")["toml"])
    write("cards.csv", "number,balance\n52,1.50\n")
    play.all("""
        --home typed card type add city city.toml
        --home typed card type list
        --home typed card type show city
        --home typed card type remove city
        --home typed card type add town city.toml
        --home typed card register --card city.card
        --home typed card register --file cards.csv
        --home typed card type assign town 52
    """)


def pos_terminal(play: Player) -> None:
    play.all("""
        --home acquirer init
        --home acquirer card issue bank --number 6228000100001 --out pos.card
        --home acquirer load 100 --card pos.card --app account
        --home acquirer load 20 --card pos.card --app ecash
        --home acquirer terminal add 42
    """)
    play.values["master"] = play.do("--home acquirer terminal pos-key 42 --length 8")["key"]
    with started(play.words("--home acquirer host serve --listen 0 --pos 0")) as server:
        assert server.stdout is not None
        play.values["pos"] = [server.stdout.readline() for _ in range(2)][1].split()[-1]
        play.do("--home shop pos sign-in --host {pos} --terminal 42 --key {master} --keys single")
        sale = play.do("--home shop pos sale 30 --card pos.card")
        play.values["reference"] = sale["reference"]
        play.all("""
            --home shop pos refund 5 --pan 6228000100001 --reference {reference}
            --home shop pos sale 10 --card pos.card --online
            --home shop pos void 4
            --home shop pos recover --card pos.card
            --home shop pos list
            --home shop pos settle
        """)


def till(play: Player) -> None:
    play.all("""
        --home kiosk init
        --home kiosk card issue purse --number 61 --out kiosk.card
        --home kiosk load 50 --card kiosk.card --reference receipt-1
        --home kiosk pay 2 --card kiosk.card --reference order-1 --retry-window 60
        --home kiosk pay 2 --card kiosk.card --reference order-1
        --home kiosk journal --reference order-1
        --home kiosk journal --last 5
        --home kiosk shift
        --home kiosk shift --close
        --home kiosk shift --last
        --home kiosk terminal add 62 --out stall
        --home stall pay 1 --card kiosk.card
        --home stall clear --send stall.up
        --home kiosk clear stall.up --reply stall.down
        --home stall clear --receive stall.down
        --home stall clear --send stall.up --again --force
        --home kiosk clear --again
    """)


def around_a_sale(play: Player) -> None:
    write("subsidies.csv", "number,amount\n71,20\n")
    play.all("""
        --home desk init
        --home desk merchant add shop --name Shop
        --home desk card issue purse --number 71 --out lost.card
        --home desk card issue purse --number 72 --out found.card
        --home desk subsidy grant subsidies.csv --reference may --expires 2099-01-01
        --home desk collect --card lost.card
        --home desk load 50 --card lost.card
        --home desk undo-load 50 --card lost.card
        --home desk pay 5 --card lost.card
        --home desk refund 2 --card lost.card --reference refund-1
        --home desk adjust 1 --serial 71 --reason goodwill --reference note-1
        --home desk card replace 71 72 --now
        --home desk card extend --card found.card --expiry 2099-01-01
        --home desk card return --card found.card
        --home desk payout shop --reference transfer-1
        --home desk ledger confirm
        --home desk report --from 2020-01-01 --csv accounts.csv --xlsx accounts.xlsx
    """)


def days(play: Player) -> None:
    write("pile.csv", "number,name\n81,Wang\n")
    play.all("""
        --home zoned init --time-zone UTC
        --home zoned ledger clock --time-zone Asia/Shanghai --reopen
        --home zoned card issue blank --out pile.card
        --home zoned card issue-roster pile.csv --card pile.card
    """)
    header = "serial,counter,type,amount_fen,terminal,terminal_counter,date,time,tac"
    write("short.csv", f"{header}\nnot,a,row\ntotal,,,100\n")
    play.do("--home zoned clear short.csv", DECLINED)
    play.do("--home zoned rejects --dismiss short.csv --note junk")


CHAPTERS = [
    tools,
    purse,
    tears,
    ecard,
    bank,
    office,
    reader,
    internet_terminal,
    pcsc,
    hsm,
    database,
    card_over_tcp,
    card_types,
    pos_terminal,
    till,
    around_a_sale,
    days,
]
