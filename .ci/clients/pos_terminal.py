"""A stock POS terminal's whole day, against pboc's host.

    pos_terminal.py IMAGE ADDRESS MASTER_KEY NETWORK_CODE

It is terminal 00000042. The card's account holds 100.00, and the card 20.00 of electronic cash.
Every message goes twice, as if its answer had been lost, and is kept in pos.log.

The habits are those of the terminal in github.com/CaoEnXin/LiaoYang_POS: a void has a typed card
number, a refund and a completion have zeros for the original's numbers, and a card counts as
foreign unless the answer names its scheme.
"""

import hashlib
import json
import os
import socket
import subprocess
import sys
from dataclasses import dataclass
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
SENT_TAGS = ["9F26", "9F27", "9F10", "9F37", "9F36", "95", "9A", "9C", "9F02", "5F2A", "82"]
SENT_TAGS += ["9F1A", "9F03"]
# The message type, and fields 3, 25 and 60.1.
KINDS = {
    "purchase": ("0200", "000000", "00", "22"),
    "void": ("0200", "200000", "00", "23"),
    "refund": ("0220", "200000", "00", "25"),
    "hold": ("0100", "030000", "06", "10"),
    "hold void": ("0100", "200000", "06", "11"),
    "completion": ("0200", "000000", "06", "20"),
    "completion void": ("0200", "200000", "06", "21"),
    "offline": ("0200", "000000", "00", "36"),
}


def pboc(line: str) -> Any:
    return json.loads(subprocess.check_output([os.environ["PBOC"], *line.split(), "--json"]))


def expect_books(account: int, held: int, sales: int) -> None:
    audit = pboc("audit")
    found = (audit["in_accounts_fen"], audit["held_fen"], audit["spent_fen"])
    assert found == (account, held, sales), found
    assert sum(day["amount_fen"] for day in pboc("settlement")["rows"]) == sales
    assert pboc(f"account statement {PAN}")["lines"][-1]["balance_fen"] == account


@dataclass(eq=False)
class Slip:
    kind: str
    fen: int
    request: Fields
    answer: Fields


class Terminal:
    def __init__(self, image: str, address: str) -> None:
        host, port = address.rsplit(":", 1)
        self.line = socket.create_connection((host, int(port)), timeout=30).makefile("rwb")
        chip: Any = bank_client.Card
        self.card = chip(image)
        self.batch, self.trace = 1, 0
        self.keys: list[bytes] = []
        self.slips: list[Slip] = []

    def exchange(self, fields: Fields) -> Fields:
        is_signed = fields["t"] in ("0100", "0200", "0220", "0400")
        head = {"h": "6000010000603100320072", "41": "00000042", "42": "1" * 15}
        request = send(self.line, head | fields, self.keys[1] if is_signed else None)
        answer, message = receive(self.line)
        with Path("pos.log").open("a") as log:
            print(request.hex(), message.hex(), sep="\n", file=log)
        assert int(answer["t"]) == int(fields["t"]) + 10, answer
        assert not is_signed or message[-8:] == mac(self.keys[1], message)
        for field in ("3", "4", "11"):
            assert answer.get(field) == fields.get(field), (field, answer)
        return answer

    def ask(self, fields: Fields, code: str = "00") -> Fields:
        first, second = self.exchange(fields), self.exchange(fields)
        assert first["39"] == second["39"] == code, (fields, first, second)
        return second

    def next_trace(self) -> str:
        self.trace += 1
        return f"{self.trace:06}"

    def manage(self, kind: str, network: str, more: Fields | None = None) -> Fields:
        return self.ask({"t": kind, "60": f"00{self.batch:06}{network}"} | (more or {}))

    def sign_in(self, master: bytes, network: str) -> None:
        serial = b"Sequence No12313600000001".hex()
        answer = self.manage("0800", network, {"11": self.next_trace(), "62": serial, "63": "01 "})
        self.batch = int(answer["60"][2:8])
        field = bytes.fromhex(answer["62"])
        # The offset and the length of each key, and where its check value is.
        length, places = {
            "001": (24, [(0, 8, 8), (12, 8, 20)]),
            "003": (40, [(0, 16, 16), (20, 8, 36)]),
            "004": (60, [(0, 16, 16), (20, 8, 36), (40, 16, 56)]),
        }[network]
        assert len(field) == length
        self.keys = [des(master, field[at : at + size], decrypt=True) for at, size, _ in places]
        for key, (_, _, at) in zip(self.keys, places, strict=True):
            assert check_value(key) == field[at : at + 4]

    def download(self, listing: str, fetching: str, done: str) -> list[dict[str, bytes]]:
        listed = bytes.fromhex(self.manage("0820", listing, {"62": b"100".hex()})["62"])
        assert listed[:1] == b"1"
        names: list[list[tuple[str, bytes]]] = []
        for tag, value in pairs(listed[1:]):
            if tag == "9F06":
                names.append([])
            if tag != "DF05":
                names[-1].append((tag, value))
        fetched = []
        for name in names:
            given = bytes.fromhex(self.manage("0800", fetching, {"62": tlv(name).hex()})["62"])
            assert given[:1] == b"1" and pairs(given[1:])[: len(name)] == name
            fetched.append(dict(pairs(given[1:])))
        self.manage("0800", done)
        return fetched

    def start_up(self) -> None:
        parameters = bytes.fromhex(self.manage("0800", "360")["62"])
        assert b"22" + "测试酒店".encode("gbk").ljust(40) in parameters
        aids = self.download("382", "380", "381")
        assert bytes.fromhex("A000000333010101") in [aid["9F06"] for aid in aids]
        assert all(len(aid[code]) == 5 for aid in aids for code in ("DF11", "DF12", "DF13"))
        (key,) = self.download("372", "370", "371")
        covered = key["9F06"] + key["9F22"] + key["DF02"] + key["DF04"]
        assert hashlib.sha1(covered).digest() == key["DF03"]
        # The key is the one that the card's certificates lead to.
        data, signed = self.card.start("00", 1)
        assert data["8F"] == key["9F22"]
        dynamic = dict(pairs(self.card.send("00880000", data["9F37"])))["80"]
        check_rsa: Any = bank_client.check_rsa
        check_rsa({"key": key["DF02"].hex()}, data, signed, dynamic)

    def request(self, kind: str, fen: int) -> Fields:
        message_type, processing, condition, code = KINDS[kind]
        fields = {"t": message_type, "2": PAN, "3": processing, "4": f"{fen:012}", "22": "012"}
        fields |= {"11": self.next_trace(), "25": condition, "49": "156"}
        return fields | {"60": f"{code}{self.batch:06}00050"}

    def book(self, kind: str, fen: int, request: Fields, code: str = "00") -> Slip:
        slip = Slip(kind, fen, request, self.ask(request, code))
        if code == "00":
            self.slips.append(slip)
        return slip

    def with_card(self, kind: str, fen: int, code: str = "00") -> Slip:
        request = self.request(kind, fen)
        data, _ = self.card.start(request["3"][:2], fen)
        self.card.generate("80", "8C", data)
        track = data["57"].hex().upper().rstrip("F")
        hides_track = len(self.keys) == 3
        if hides_track:
            track = crypt_track(self.keys[2], track)
            del request["2"]
        cipher = 6 if len(self.keys[0]) == 16 else 0
        request |= {"22": "051", "23": "001", "26": "12", "35": track}
        request["52"] = des(self.keys[0], pin_block("123456", PAN)).hex()
        request["53"] = f"2{cipher}{int(hides_track)}".ljust(16, "0")
        request["55"] = tlv((tag, data[tag]) for tag in SENT_TAGS).hex()
        slip = self.book(kind, fen, request, code)
        data["8A"] = code.encode()
        self.card.send("00820000", dict(pairs(bytes.fromhex(slip.answer["55"])))["91"])
        self.card.generate("40", "8D", data)
        return slip

    def offline(self, fen: int) -> Fields:
        """Has the card pay with electronic cash, and gives the message for the host."""
        data = {"9F7A": b"\1", "9F02": bytes.fromhex(f"{fen:012}"), "5F2A": b"\x01\x56"}
        data |= {"9C": b"\0", "9F03": bytes(6), "95": bytes(5), "9F1A": b"\x01\x56"}
        data |= {"9A": b"\x26\x12\x20", "9F37": os.urandom(4)}
        fill: Any = bank_client.fill
        objects: Any = bank_client.objects
        data |= objects(self.card.send("00A40400", bytes.fromhex("A000000333010101")))
        options = objects(self.card.send("80A80000", tlv([("83", fill(data["9F38"], data))])))["80"]
        data["82"] = options[:2]
        for at in range(2, len(options), 4):
            file, first, last = options[at : at + 3]
            for number in range(first, last + 1):
                data |= objects(self.card.send(f"00B2{number:02X}{file | 4:02X}"))
        self.card.generate("40", "8C", data)
        assert data["9F27"] == b"\x40"
        chip = tlv([*((tag, data[tag]) for tag in SENT_TAGS), ("8A", b"Y1")]).hex()
        return self.request("offline", fen) | {"22": "052", "23": "001", "55": chip, "63": "CUP"}

    def follow_up(self, kind: str, fen: int, original: Slip, code: str = "00") -> Slip:
        request, given = self.request(kind, fen), original.answer
        request["61"] = "0" * 12 + given["13"]
        if kind in ("void", "completion void"):
            request |= {"37": given["37"], "61": given["60"][2:8] + given["11"]}
        if kind == "refund":
            request |= {"37": given["37"], "63": "CUP"}
        else:
            request["38"] = given["38"]
        return self.book(kind, fen, request, code)

    def reverse(self, slip: Slip) -> None:
        left_out = ("26", "35", "37", "52", "53", "55")
        request = {field: value for field, value in slip.request.items() if field not in left_out}
        if "61" in request:
            request["61"] = request["60"][2:8] + request["11"]
        self.ask(request | {"t": "0400", "2": PAN, "39": "98"})
        self.slips.remove(slip)

    def half(self, is_domestic: bool, result: int) -> str:
        slips = [slip for slip in self.slips if (slip.answer.get("63") == "CUP") == is_domestic]
        debits = [slip.fen for slip in slips if slip.kind in ("purchase", "completion", "offline")]
        credits = [slip.fen for slip in slips if slip.kind in ("void", "completion void", "refund")]
        return totals(debits, credits, result)

    def settle(self, agrees: bool) -> None:
        own = self.half(True, 0) + self.half(False, 0)
        more = {"11": self.next_trace(), "48": own, "49": "156", "63": "01 "}
        theirs = self.manage("0500", "201", more)["48"]
        assert (theirs[30], theirs[61]) == ("1" if agrees else "2", "1"), theirs
        assert (theirs[:30] == own[:30]) == agrees

        count = 0
        for slip in self.slips:
            if slip.kind in ("purchase", "hold"):
                kept = {field: slip.request[field] for field in ("4", "11", "22", "23", "55")}
                summary = f"610000{slip.fen:012}156".encode().hex()
                self.manage("0320", "203" if agrees else "205", kept | {"2": PAN, "62": summary})
            elif agrees:
                continue
            elif slip.kind in ("offline", "refund"):
                self.ask(slip.request | {"t": "0320"})
            else:
                item = f"0100{slip.request['11']}{PAN:0>20}{slip.fen:012}"
                self.manage("0320", "201", {"11": self.next_trace(), "48": item})
            count += 1
        end = {"11": self.next_trace(), "48": f"{count:04}"}
        self.manage("0320", "207" if agrees else "202", end)
        self.manage("0820", "002", {"11": self.next_trace()})
        self.slips = []


def first_day(terminal: Terminal) -> Slip:
    sale = terminal.with_card("purchase", 3000)
    void = terminal.follow_up("void", 3000, sale)
    expect_books(10_000, 0, 0)
    terminal.reverse(void)
    expect_books(7000, 0, 3000)

    mistake = terminal.with_card("purchase", 500)
    terminal.follow_up("void", 400, mistake, "64")
    terminal.follow_up("void", 500, mistake)
    terminal.follow_up("void", 500, mistake, "22")
    terminal.reverse(terminal.with_card("purchase", 700))
    terminal.follow_up("refund", 1000, sale)
    terminal.book("offline", 250, terminal.offline(250))
    expect_books(8000, 0, 2250)

    terminal.reverse(terminal.with_card("hold", 100))
    terminal.follow_up("hold void", 200, terminal.with_card("hold", 200))
    hold = terminal.with_card("hold", 5000)
    terminal.with_card("purchase", 3001, "51")
    terminal.reverse(terminal.follow_up("hold void", 5000, hold))
    terminal.reverse(terminal.follow_up("completion", 4500, hold))
    terminal.follow_up("completion void", 4400, terminal.follow_up("completion", 4400, hold))
    expect_books(3000, 5000, 2250)
    completion = terminal.follow_up("completion", 4000, hold)
    terminal.reverse(terminal.follow_up("completion void", 4000, completion))
    expect_books(4000, 0, 6250)

    terminal.settle(agrees=True)
    pboc("audit --strict")
    return sale


def second_day(terminal: Terminal, yesterdays: Slip) -> None:
    terminal.follow_up("void", 3000, yesterdays, "12")
    terminal.follow_up("refund", 2001, yesterdays, "64")
    terminal.follow_up("refund", 2000, yesterdays)
    terminal.follow_up("void", 100, terminal.with_card("purchase", 100))
    # One offline sale never reaches the host, and neither does one purchase's reversal.
    terminal.slips.append(Slip("offline", 150, terminal.offline(150), {"63": "CUP"}))
    terminal.slips.remove(terminal.with_card("purchase", 900))
    expect_books(5100, 0, 5150)

    terminal.settle(agrees=False)
    batch, slip = pboc("audit")["exceptions"]
    assert (batch["kind"], batch["amount_fen"]) == ("batch_differs", -900)
    assert (slip["kind"], slip["amount_fen"]) == ("not_uploaded", 900)
    pboc(f"resolve {slip['id']} not-done")
    expect_books(6000, 0, 4400)
    pboc("audit --strict")


def main() -> None:
    image, address, master, network = sys.argv[1:]
    terminal = Terminal(image, address)
    terminal.sign_in(bytes.fromhex(master), network)
    terminal.start_up()
    sale = first_day(terminal)
    terminal.sign_in(bytes.fromhex(master), network)
    assert terminal.batch == 2
    second_day(terminal, sale)
    terminal.card.close()


if __name__ == "__main__":
    main()
