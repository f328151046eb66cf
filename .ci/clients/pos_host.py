"""Someone else's POS host, and a day of `pboc pos` against it.

    pos_host.py IMAGE AUTHORITIES

The card holds 20.00 of electronic cash, and AUTHORITIES is its scheme's file of CA keys. The host's
habits differ from pboc's: it gives the batch number, puts a key index before the working keys,
lists one entry at a time, leaves refusals unsigned, and closes the connection after each answer.
"""

import hashlib
import io
import json
import os
import socketserver
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

import bank_client
from pos_wire import (
    Fields,
    check_value,
    crypt_track,
    des,
    mac,
    pairs,
    pin_block,
    receive,
    send,
    tlv,
    totals,
)

PAN = "6228000100001"
MASTER = bytes.fromhex("0123456789ABCDEFFEDCBA9876543210")
PIN_KEY = bytes.fromhex("1C1C1C1C1C1C1C1C2F2F2F2F2F2F2F2F")
MAC_KEY = bytes.fromhex("C24A8FB57AA20123")
TRACK_KEY = bytes.fromhex("3131313131313131A4A4A4A4A4A4A4A4")
BATCH = 417
# pyemv, through the helpers of the bank card's client.
issuer: Any = bank_client


class Host:
    def __init__(self, authority: dict[str, Any]) -> None:
        key = {"9F06": bytes.fromhex(authority["rid"]), "9F22": bytes([authority["index"]])}
        key |= {"DF05": bytes.fromhex("20491231"), "DF06": b"\1", "DF07": b"\1"}
        key |= {"DF02": bytes.fromhex(authority["key"]), "DF04": b"\1\0\1"}
        key["DF03"] = hashlib.sha1(key["9F06"] + key["9F22"] + key["DF02"] + key["DF04"]).digest()
        self.keys = [key | {"9F22": b"\x08"}, key]
        # Electronic cash pays below 5.00.
        self.aids = [
            {"9F06": bytes.fromhex("A0000000031010"), "9F7B": bytes(6)},
            {"9F06": bytes.fromhex("A000000333010101"), "9F7B": bytes.fromhex("000000000500")},
        ]
        # By trace number, each debit and, as a negative amount, each credit.
        self.book: dict[str, int] = {}
        self.heard: list[Fields] = []
        # What to do wrong with the next request of each message type.
        self.faults: dict[str, str] = {}
        self.is_hanging = threading.Event()

    def serve(self, reader: io.BufferedIOBase, writer: io.BufferedIOBase) -> None:
        request, message = receive(reader)
        assert request["h"] == "6005010000603200000000"
        assert (request["41"], request["42"]) == ("T0000007", "898000000000001")
        is_financial = request["t"] in ("0200", "0220", "0400")
        assert is_financial == ("64" in request)
        assert not is_financial or message[-8:] == mac(MAC_KEY, message)
        self.heard.append(request)

        answer = {"h": "6000000501603200000000", "t": f"{int(request['t']) + 10:04}", "39": "00"}
        answer |= {field: request[field] for field in ("3", "4", "11", "41") if field in request}
        answer |= self.transact(request) if is_financial else self.manage(request)
        if request["t"] == "0500":
            del answer["39"]
        fault = self.faults.pop(request["t"], None)
        is_signed = is_financial and answer["39"] == "00"
        key = TRACK_KEY if fault and fault.endswith("wrong MAC") else MAC_KEY
        if fault and fault.startswith("code "):
            answer["39"] = fault.split()[1]
        if fault == "hang":
            self.is_hanging.set()
            reader.read()
        elif fault != "no answer":
            send(writer, answer, key if is_signed else None)

    def manage(self, request: Fields) -> Fields:
        network, asked = request["60"][8:11], bytes.fromhex(request.get("62", ""))
        entries = self.keys if network in ("370", "372") else self.aids
        if network == "004":
            field = b"\0"
            for key in (PIN_KEY, MAC_KEY, TRACK_KEY):
                field += des(MASTER, key.ljust(16, b"\0")) + check_value(key)
            return {"60": f"00{BATCH:06}004", "62": field.hex()}
        if network in ("372", "382"):
            at = int(asked[1:])
            named = [pair for pair in entries[at].items() if pair[0] in ("9F06", "9F22", "DF05")]
            return {"62": ((b"2" if at + 1 < len(entries) else b"3") + tlv(named)).hex()}
        if network in ("370", "380"):
            (entry,) = [entry for entry in entries if dict(pairs(asked)).items() <= entry.items()]
            return {"62": (b"1" + tlv(entry.items())).hex()}
        if request["t"] == "0500":
            debits = [fen for fen in self.book.values() if fen > 0]
            credits = [-fen for fen in self.book.values() if fen < 0]
            result = 1 if request["48"][:31] == totals(debits, credits, 0) else 2
            return {"48": totals(debits, credits, result) + totals([], [], 1)}
        return {}

    def transact(self, request: Fields) -> Fields:
        trace, fen, kind = request["11"], int(request["4"]), request["60"][:2]
        assert request["2"] == PAN and int(request["60"][2:8]) >= BATCH
        if request["t"] == "0400":
            booked = self.book.pop(trace, None)
            assert booked in (None, fen if request["3"] == "000000" else -fen)
            return {"39": "00" if booked else "25"}
        if trace in self.book:
            return {"39": "94"}
        given = {"13": "1220", "37": f"REF000{trace}", "38": f"A{trace[1:]}"}
        if kind in ("23", "25"):
            sale = request["37"][-6:]
            assert kind == "25" or (request["61"][6:12], request["38"]) == (sale, f"A{sale[1:]}")
            assert 0 < fen <= self.book[sale]
            self.book[trace] = -fen
            return given

        chip = dict(pairs(bytes.fromhex(request["55"])))
        card = issuer.TripleDes(chip["9F36"])
        issuer.check_cryptogram(card, chip)
        assert int(chip["9F02"].hex()) == fen and request["23"] == "001"
        if kind == "36":
            assert (chip["9F27"], chip["8A"], request["63"]) == (b"\x40", b"Y1", "CUP")
            self.book[trace] = fen
            return given
        assert request["53"][:3] == "261"
        assert crypt_track(TRACK_KEY, request["35"], True).startswith(f"{PAN}D{request['14']}")
        is_right = des(PIN_KEY, bytes.fromhex(request["52"]), True) == pin_block("123456", PAN)
        code = b"00" if is_right else b"55"
        if is_right:
            self.book[trace] = fen
        arpc = tlv([("91", card.arpc(chip["9F26"], code) + code)])
        return given | {"39": code.decode(), "55": arpc.hex()}

    def uploads(self) -> list[Fields]:
        heard, self.heard = self.heard, []
        return [request for request in heard if request["t"] == "0320"]


def command(line: str) -> list[str]:
    return [os.environ["PBOC"], "--home", "till", "pos", *line.split(), "--json"]


def pos(line: str, status: int = 0) -> Any:
    ran = subprocess.run(command(line), capture_output=True, text=True, timeout=60, check=False)
    assert ran.returncode == status, (line, ran)
    return json.loads(ran.stdout)


def live_a_day(host: Host, image: str, port: int) -> None:
    setup = f"--host 127.0.0.1:{port} --terminal T0000007 --merchant 898000000000001"
    setup += " --tpdu 6005010000 --header 603200000000"
    signed_in = pos(f"sign-in {setup} --keys track --key {MASTER.hex()}")
    # The first key's checksum is wrong.
    assert (signed_in["batch"], signed_in["ca_keys"], signed_in["aids"]) == (BATCH, 1, 2)

    sale = pos(f"sale 30 --card {image}")
    assert (sale["kind"], sale["reference"]) == ("purchase", f"REF000{sale['trace']:06}")
    assert pos(f"sale 2 --card {image}")["kind"] == "offline_sale"
    assert pos(f"sale 1 --card {image} --contactless")["kind"] == "offline_sale"
    assert pos(f"sale 5 --card {image} --pin 654321", 1)["outcome"] == "declined"
    mistake = pos(f"sale 7 --card {image} --contactless --online")["trace"]
    for fault in ("no answer", "wrong MAC"):
        host.faults["0200"] = fault
        pos(f"sale 9 --card {image}", 3)
        host.faults["0200"] = fault
        pos(f"void {mistake}", 3)
    assert pos(f"void {mistake}") == pos(f"void {mistake}")
    refund = f"refund 10 --pan {PAN} --reference {sale['reference']} --date 1220"
    host.faults["0220"] = "no answer"
    pos(refund, 3)
    pos(refund)
    assert sorted(host.book.values()) == [-1000, -700, 100, 200, 700, 3000], host.book

    assert pos("settle")["agreed"]
    with_tc, _, end = host.uploads()
    chip = dict(pairs(bytes.fromhex(with_tc["55"])))
    issuer.check_cryptogram(issuer.TripleDes(chip["9F36"]), chip)
    assert (with_tc["60"][8:11], chip["9F27"]) == ("203", b"\x40")
    assert (end["60"], end["48"]) == (f"00{BATCH:06}207", "0002")

    host.book.clear()
    pos(f"void {pos(f'sale 6 --card {image}')['trace']}")
    pos(f"sale 3 --card {image}")
    host.book.popitem()
    host.faults["0320"] = "no answer"
    pos("settle", 3)
    pos(f"sale 1 --card {image}", 2)
    host.uploads()
    assert pos("settle", 1)["host_totals"]["debits"] == {"count": 1, "amount_fen": 600}
    uploads = [(request["60"][:11], request.get("48", "")[-12:]) for request in host.uploads()]
    batch = f"{BATCH + 1:06}"
    assert uploads == [
        (f"00{batch}205", ""),
        (f"36{batch}000", ""),
        (f"00{batch}201", "000000000600"),
        (f"00{batch}202", "0003"),
    ], uploads


def meet_trouble(host: Host, image: str) -> None:
    host.book.clear()
    # The host has booked each of these, so each must be reversed.
    for fault in ("code 68", "code A2", "code 51 with a wrong MAC"):
        host.faults["0200"] = fault
        pos(f"sale 9 --card {image}", 1)
        assert not host.book, fault

    host.faults["0200"] = "hang"
    with subprocess.Popen(command(f"sale 2 --card {image}")) as killed:
        assert host.is_hanging.wait(60)
        killed.kill()
    sale = pos(f"sale 2 --card {image}")
    assert (sale["outcome"], list(host.book.values())) == ("approved", [200])

    host.faults["0220"] = "code 94"
    pos(f"refund 1 --pan {PAN} --reference REF000{sale['trace']:06}", 1)
    host.faults |= {"0500": "code 95", "0320": "code 40"}
    assert not pos("settle", 1)["agreed"]

    host.book.clear()
    host.faults |= {"0200": "no answer", "0400": "code 96"}
    pos(f"sale 9 --card {image}", 3)
    host.faults |= {"0400": "code 96"}
    pos("settle", 1)
    host.faults |= {"0400": "code 96", "0500": "code 77", "0320": "code 77"}
    (given_up,) = pos("settle --force", 1)["open"]
    assert (given_up["standing"], pos("list")["slips"]) == ("to_reverse", [])


def main() -> None:
    image, authorities = sys.argv[1:]
    host = Host(json.loads(Path(authorities).read_text())["authorities"][0])
    errors: list[BaseException] = []

    class Connection(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            try:
                host.serve(self.rfile, self.wfile)
            except BaseException as error:
                errors.append(error)
                raise

    with socketserver.TCPServer(("127.0.0.1", 0), Connection) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        live_a_day(host, image, server.server_address[1])
        meet_trouble(host, image)
    assert not errors, errors


if __name__ == "__main__":
    main()
