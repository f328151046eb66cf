"""A purse card and a PSAM that share no code and no profile with pboc's, served over TCP.

The commands and formulas are those of Fudan Microelectronics' FMCOS 2.0 manual. Session keys for
secure messaging are those of JR/T 0025.1, 8.3.4.
"""

import random
import socketserver
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from Crypto.Cipher import DES

MASTERS = {
    "purchase": bytes.fromhex("0F1E2D3C4B5A69788796A5B4C3D2E1F0"),
    "load": bytes.fromhex("1032547698BADCFE0123456789ABCDEF"),
    "tac": bytes.fromhex("2A4C6E80A2C4E6081B3D5F7193B5D7F9"),
    "maintenance": bytes.fromhex("3141592653589793238462643383279F"),
}
ISSUER = bytes.fromhex("8600215000000042")
SERIAL = bytes.fromhex("00002150000000000017")
PIN = bytes.fromhex("123456")
PBOC_NAME = bytes.fromhex("A00000000386980701")
DEPOSIT, PURSE = 1, 2


def xor(left: bytes, right: bytes) -> bytes:
    return bytes(a ^ b for a, b in zip(left, right, strict=True))


def complement(data: bytes) -> bytes:
    return xor(data, b"\xff" * len(data))


def encrypt(key: bytes, block: bytes) -> bytes:
    """DES under 8 bytes, and two-key 3DES under 16."""
    left, right = DES.new(key[:8], DES.MODE_ECB), DES.new(key[-8:], DES.MODE_ECB)
    return left.encrypt(right.decrypt(left.encrypt(block)))


def diversify(key: bytes, factors: list[bytes]) -> bytes:
    for factor in factors:
        key = encrypt(key, factor) + encrypt(key, complement(factor))
    return key


def pad(data: bytes) -> bytes:
    return data + b"\x80" + bytes(-(len(data) + 1) % 8)


def mac_of_blocks(key: bytes, blocks: bytes, chain: bytes) -> bytes:
    for start in range(0, len(blocks) - 8, 8):
        chain = encrypt(key[:8], xor(chain, blocks[start : start + 8]))
    return encrypt(key, xor(chain, blocks[-8:]))[:4]


def mac(key: bytes, data: bytes, iv: bytes = bytes(8)) -> bytes:
    return mac_of_blocks(key, pad(data), iv)


def tlv(tag: str, value: bytes) -> bytes:
    return bytes.fromhex(tag) + bytes([len(value)]) + value


class Refused(Exception):
    """Its argument is the status word."""


def require(condition: bool, status: str) -> None:
    if not condition:
        raise Refused(status)


@dataclass(frozen=True)
class Apdu:
    cla: int
    ins: int
    p1: int
    p2: int
    data: bytes

    @staticmethod
    def parse(raw: bytes) -> "Apdu":
        data = raw[5 : 5 + raw[4]] if len(raw) > 5 else b""
        return Apdu(raw[0], raw[1], raw[2], raw[3], data)


class Chip:
    def reset(self) -> None:
        raise NotImplementedError

    def run(self, apdu: Apdu) -> bytes:
        raise NotImplementedError

    def answer(self, line: str) -> str:
        if line == "reset":
            self.reset()
            return "3B80800101"
        try:
            return self.run(Apdu.parse(bytes.fromhex(line))).hex().upper() + "9000"
        except Refused as refusal:
            return str(refusal)


def read_binary(files: Mapping[int, bytes], apdu: Apdu) -> bytes:
    require(apdu.p1 & 0xE0 == 0x80, "6986")
    require(apdu.p1 & 0x1F in files, "6A82")
    return files[apdu.p1 & 0x1F][apdu.p2 :]


@dataclass(frozen=True)
class Habits:
    """The choices of whoever personalised the card."""

    name: bytes = PBOC_NAME
    identifier: bytes = b"\x3f\x01"
    fci_has_file_15: bool = True
    number_in: Literal["15", "05", "no file"] = "15"
    dates: bytes = bytes.fromhex("2020010120991231")
    key_index: int = 0x01
    key_version: int = 0x01
    algorithm: int = 0x00
    factors: tuple[bytes, ...] = (SERIAL[2:],)
    uses_session_keys: bool = False
    has_pin: bool = True
    has_deposit: bool = False
    log_records: int = 10
    # Whether the log and GET TRANSACTION PROVE go by the counter from before a transaction.
    counts_before: bool = False


@dataclass
class Account:
    balance: int
    online: int
    offline: int
    log_file: int


@dataclass(frozen=True)
class Begun:
    """What INITIALIZE leaves for the second step."""

    account: Account
    kind: int
    amount: bytes
    terminal: bytes
    random: bytes

    def terms(self) -> bytes:
        return self.amount + bytes([self.kind]) + self.terminal


class Card(Chip):
    """It has been in use for some time: its purse holds 42.00, and its counters have moved."""

    def __init__(self, habits: Habits) -> None:
        self.habits = habits
        self.keys = {name: diversify(key, list(habits.factors)) for name, key in MASTERS.items()}
        self.accounts = {PURSE: Account(balance=4200, online=3, offline=11, log_file=0x18)}
        if habits.has_deposit:
            self.accounts[DEPOSIT] = Account(balance=900, online=1, offline=2, log_file=0x19)
        self.logs: dict[int, list[bytes]] = {
            account.log_file: [] for account in self.accounts.values() if habits.log_records
        }
        self.files = {
            "15": {0x15: ISSUER + b"\x03\x01" + SERIAL + habits.dates + bytes(2)},
            "05": {0x05: b"CARD" + SERIAL[2:]},
            "no file": {},
        }[habits.number_in]
        self.proofs: dict[tuple[int, int], bytes] = {}
        self.is_blocked = False
        self.wrong_macs = 0
        self.wrong_pins = 0
        # The INS at which the card next leaves the field, after it has acted.
        self.leaves_at: int | None = None
        self.random = random.Random(1)
        self.reset()

    def reset(self) -> None:
        self.is_selected = False
        self.has_seen_pin = False
        self.begun: Begun | None = None
        self.challenge: bytes | None = None

    def answer(self, line: str) -> str:
        answer = super().answer(line)
        if line == "reset" or bytes.fromhex(line)[1] != self.leaves_at:
            return answer
        self.leaves_at = None
        return "! the card has left"

    def run(self, apdu: Apdu) -> bytes:
        begun, self.begun = self.begun, None
        challenge, self.challenge = self.challenge, None
        header = (apdu.cla, apdu.ins)
        if header == (0x00, 0xA4):
            return self.select(apdu)
        if header == (0x00, 0x84):
            self.challenge = self.random.randbytes(4)
            return self.challenge
        require(self.is_selected, "6A82")
        if header in [(0x84, 0x1E), (0x84, 0x18)]:
            self.check_secure_message(apdu, challenge)
            self.is_blocked = apdu.ins == 0x1E
            return b""
        require(not self.is_blocked, "6A81")
        match header:
            case (0x00, 0xB0):
                return read_binary(self.files, apdu)
            case (0x00, 0xB2):
                return self.read_record(apdu)
            case (0x00, 0x20):
                return self.verify(apdu)
            case (0x80, 0x5C):
                self.begun = begun
                require(apdu.p1 == 0, "6A86")
                return self.account(apdu.p2, needs_pin=apdu.p2 == DEPOSIT).balance.to_bytes(4)
            case (0x80, 0x5A):
                self.begun = begun
                asked = (apdu.p2, int.from_bytes(apdu.data))
                require(asked in self.proofs, "9406")
                return self.proofs[asked]
            case (0x80, 0x50):
                return self.initialize(apdu)
            case (0x80, 0x52) if begun and begun.kind in (0x01, 0x02):
                return self.credit(begun, apdu.data)
            case (0x80, 0x54) if begun and begun.kind in (0x05, 0x06):
                return self.debit(begun, apdu.data)
            case (0x80, 0x52 | 0x54):
                raise Refused("6901")
        raise Refused("6D00")

    def select(self, apdu: Apdu) -> bytes:
        if apdu.p1 == 0x00 and apdu.data == b"\x3f\x00":
            self.reset()
            return tlv("6F", tlv("84", b"1PAY.SYS.DDF01"))
        own = self.habits.name if apdu.p1 == 0x04 else self.habits.identifier
        require(apdu.data == own, "6A82")
        self.reset()
        self.is_selected = True
        # FMCOS enters a blocked application, and shows nothing of it.
        require(not self.is_blocked, "6A81")
        fci = tlv("84", self.habits.name)
        if self.habits.fci_has_file_15 and 0x15 in self.files:
            fci += tlv("A5", tlv("9F0C", self.files[0x15]))
        return tlv("6F", fci)

    def check_secure_message(self, apdu: Apdu, challenge: bytes | None) -> None:
        if challenge is None:
            raise Refused("6984")
        require(self.wrong_macs < 3, "9303")
        key, iv = self.keys["maintenance"], challenge + bytes(4)
        if self.habits.uses_session_keys:
            key, iv = xor(key, iv + complement(iv)), bytes(8)
        is_right = apdu.data == mac(key, bytes([apdu.cla, apdu.ins, apdu.p1, apdu.p2, 4]), iv)
        self.wrong_macs += not is_right
        require(is_right, "6988")

    def read_record(self, apdu: Apdu) -> bytes:
        require(apdu.p2 >> 3 in self.logs, "6A82")
        log = self.logs[apdu.p2 >> 3]
        require(1 <= apdu.p1 <= len(log), "6A83")
        return log[apdu.p1 - 1]

    def verify(self, apdu: Apdu) -> bytes:
        require(self.habits.has_pin, "6A88")
        self.has_seen_pin = apdu.data.rstrip(b"\xff") == PIN
        self.wrong_pins += not self.has_seen_pin
        require(self.has_seen_pin, "63C2")
        return b""

    def account(self, which: int, needs_pin: bool) -> Account:
        require(which in self.accounts, "6A82")
        require(self.has_seen_pin or not (needs_pin and self.habits.has_pin), "6982")
        return self.accounts[which]

    def initialize(self, apdu: Apdu) -> bytes:
        require(apdu.p1 in (0x00, 0x01), "6A86")
        require(len(apdu.data) == 11, "6700")
        is_load = apdu.p1 == 0x00
        account = self.account(apdu.p2, needs_pin=is_load or apdu.p2 == DEPOSIT)
        require(apdu.data[0] == self.habits.key_index, "9403")
        kind = apdu.p2 if is_load else apdu.p2 + 4
        begun = Begun(account, kind, apdu.data[1:5], apdu.data[5:], self.random.randbytes(4))
        require(is_load or int.from_bytes(begun.amount) <= account.balance, "9401")
        self.begun = begun
        balance = account.balance.to_bytes(4)
        key = bytes([self.habits.key_version, self.habits.algorithm])
        if not is_load:
            return balance + account.offline.to_bytes(2) + bytes(3) + key + begun.random
        mac1 = mac(self.load_key(begun), balance + begun.terms())
        return balance + account.online.to_bytes(2) + key + begun.random + mac1

    def load_key(self, begun: Begun) -> bytes:
        counter = begun.account.online.to_bytes(2)
        return encrypt(self.keys["load"], begun.random + counter + b"\x80\x00")

    def tac(self, data: bytes) -> bytes:
        return mac(xor(self.keys["tac"][:8], self.keys["tac"][8:]), data)

    def credit(self, begun: Begun, data: bytes) -> bytes:
        account, time, mac2 = begun.account, data[:7], data[7:]
        require(mac2 == mac(self.load_key(begun), begun.terms() + time), "9302")
        account.balance += int.from_bytes(begun.amount)
        state = account.balance.to_bytes(4) + account.online.to_bytes(2)
        tac = self.tac(state + begun.terms() + time)
        self.record(begun, account.online, time, bytes(4) + tac)
        account.online += 1
        return tac

    def debit(self, begun: Begun, data: bytes) -> bytes:
        account, terminal_counter, time, mac1 = begun.account, data[:4], data[4:11], data[11:]
        variable = begun.random + account.offline.to_bytes(2) + terminal_counter[2:]
        session_key = encrypt(self.keys["purchase"], variable)
        require(mac1 == mac(session_key, begun.terms() + time), "9302")
        account.balance -= int.from_bytes(begun.amount)
        tac = self.tac(begun.terms() + terminal_counter + time)
        mac2 = mac(session_key, begun.amount)
        self.record(begun, account.offline, time, mac2 + tac)
        account.offline += 1
        return tac + mac2

    def record(self, begun: Begun, counter: int, time: bytes, proof: bytes) -> None:
        """Only the last transaction keeps its proof, and each one ends the PIN's effect."""
        counter += not self.habits.counts_before
        self.proofs = {(begun.kind, counter): proof}
        self.has_seen_pin = False
        log = self.logs.get(begun.account.log_file, [])
        log.insert(0, counter.to_bytes(2) + bytes(3) + begun.terms() + time)
        del log[self.habits.log_records :]


class Psam(Chip):
    """Its masters are of version 01, and serve cards with two levels only."""

    LEVELS = 2

    def __init__(self, terminal: bytes) -> None:
        self.terminal = terminal
        self.counter = 500
        self.wrong_mac2s = 0
        self.reset()

    def reset(self) -> None:
        self.is_selected = False
        self.expected_mac2: bytes | None = None
        self.temporary_key: bytes | None = None

    def run(self, apdu: Apdu) -> bytes:
        expected_mac2, self.expected_mac2 = self.expected_mac2, None
        temporary_key, self.temporary_key = self.temporary_key, None
        match (apdu.cla, apdu.ins):
            case (0x00, 0xA4):
                require(apdu.data in (b"\x3f\x00", b"\xdf\x01"), "6A82")
                self.is_selected = apdu.data == b"\xdf\x01"
                return b""
            case (0x00, 0xB0) if self.is_selected:
                return read_binary({0x17: b"\x01" + ISSUER + bytes(8) + Habits.dates}, apdu)
            case (0x00, 0xB0):
                return read_binary({0x16: self.terminal}, apdu)
            case (0x80, 0x70):
                return self.begin_purchase(apdu.data)
            case (0x80, 0x72) if expected_mac2:
                self.wrong_mac2s += apdu.data != expected_mac2
                require(apdu.data == expected_mac2, "9302")
                self.counter += 1
                return b""
            case (0x80, 0x1A):
                # The levels, and then type 5: a user card's maintenance key.
                require(apdu.p1 == self.LEVELS << 5 | 5, "6A88")
                self.temporary_key = self.card_key("maintenance", apdu.p2, apdu.data)
                return b""
            case (0x80, 0xFA) if temporary_key:
                require(apdu.p1 == 0x05 and len(apdu.data) % 8 == 0, "6A86")
                return mac_of_blocks(temporary_key, apdu.data[8:], apdu.data[:8])
            case (0x80, 0x72 | 0xFA):
                raise Refused("6901")
        raise Refused("6D00")

    def card_key(self, master: str, version: int, factors: bytes) -> bytes:
        """The factors come card first, and are applied last first."""
        require(self.is_selected and version == 0x01, "6A88")
        require(len(factors) == 8 * self.LEVELS, "6700")
        return diversify(MASTERS[master], [factors[8:], factors[:8]])

    def begin_purchase(self, data: bytes) -> bytes:
        key = self.card_key("purchase", data[18], data[20:])
        counter = self.counter.to_bytes(4)
        session_key = encrypt(key, data[:6] + counter[2:])
        amount, kind, time = data[6:10], data[10:11], data[11:18]
        self.expected_mac2 = mac(session_key, amount)
        return counter + mac(session_key, amount + kind + self.terminal + time)


@contextmanager
def served(chip: Chip) -> Iterator[str]:
    """Gives the chip's name for pboc's --card or --sam."""

    class Connection(socketserver.StreamRequestHandler):
        timeout = 20
        disable_nagle_algorithm = True

        def handle(self) -> None:
            chip.reset()
            for line in self.rfile:
                self.wfile.write(f"{chip.answer(line.decode().strip())}\n".encode())

    with socketserver.TCPServer(("127.0.0.1", 0), Connection) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"tcp:127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()
