"""An internet terminal that does only what JR/T 0025.16 prints, and shares no code with pboc.

It serves CCID over TCP, and reaches its card through `pboc apdu`. Every cipher and public-key
operation is OpenSSL's. Where the standard is silent it follows docs/readings.md. It is as strict as
Appendix D allows:

- Le must be that of the command's table.
- It hashes the channel certificate as P2 says, and finds the unit and the key by their offsets.
- It takes only keys of its own size.
- Its answers hold only the objects that the tables list. GET DOL VALUE has no tag 9F03.
- It approves on the card's TC, keeps no script notice, and says 6985 when it has no reversal.
"""

import argparse
import hashlib
import os
import socket
import ssl
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

ALGORITHMS = {"rsa": 0x51, "rsa1024": 0x11, "sm2": 0xA2}
SM2_ID = "distid:1234567812345678"
PIN_BLOCK = bytes.fromhex("06123456FFFFFFFF")
LOAD_AMOUNT = bytes.fromhex("000000001000")
OK = b"\x90\x00"

# By INS: the transaction type, tag 9C.
TYPES = {0x40: b"\x60", 0x41: b"\x00", 0x43: b"\x31"}
# Tables D.43, D.44 and D.45.
STARTED = "95 9A 9F37 82 9F36 9F27 9F26 9F10 9F34 9F41 84 9F09"
CARDHOLDER = "5A 5F34 57"
ENDED = "DF31 95 9F36 9F27 9F26 9F10"

Objects = dict[str, bytes]


class Refusal(Exception):
    """A status word of Table D.61."""


def require(condition: object, status: str) -> None:
    if not condition:
        raise Refusal(status)


def openssl(*arguments: str, data: bytes = b"") -> bytes:
    done = subprocess.run(["openssl", *arguments], input=data, capture_output=True, check=False)
    require(done.returncode == 0, "6988")
    return done.stdout


def xor(left: bytes, right: bytes) -> bytes:
    return bytes(a ^ b for a, b in zip(left, right, strict=False))


def padded(data: bytes, block: int) -> bytes:
    return data + b"\x80" + bytes(-(len(data) + 1) % block)


def take_tag(data: bytes) -> tuple[str, bytes]:
    size = 2 if data[0] & 0x1F == 0x1F else 1
    return data[:size].hex().upper(), data[size:]


def take_object(data: bytes) -> tuple[str, bytes, bytes]:
    """The tag, the value and the rest of BER-TLV."""
    tag, data = take_tag(data)
    length, data = data[0], data[1:]
    if length > 0x80:
        size = length - 0x80
        length, data = int.from_bytes(data[:size], "big"), data[size:]
    return tag, data[:length], data[length:]


def each_object(data: bytes) -> list[tuple[str, bytes]]:
    found = []
    while data:
        tag, value, data = take_object(data)
        found.append((tag, value))
    return found


def leaves(data: bytes) -> Objects:
    found: Objects = {}
    for tag, value in each_object(data):
        found |= leaves(value) if int(tag[:2], 16) & 0x20 else {tag: value}
    return found


def entries(dol: bytes) -> list[tuple[str, int]]:
    found = []
    while dol:
        tag, dol = take_tag(dol)
        found.append((tag, dol[0]))
        dol = dol[1:]
    return found


def tlv(tag: str, value: bytes) -> bytes:
    size = len(value)
    length = bytes([size]) if size < 0x80 else b"\x81" + bytes([size % 256])
    if size > 0xFF:
        length = b"\x82" + size.to_bytes(2, "big")
    return bytes.fromhex(tag) + length + value


def listed(objects: Objects, tags: str) -> bytes:
    return b"".join(tlv(tag, objects[tag]) for tag in tags.split())


@dataclass
class Apdu:
    header: bytes
    data: bytes
    le: int | None

    @classmethod
    def parse(cls, apdu: bytes) -> "Apdu":
        header, body = apdu[:4], apdu[4:]
        if len(body) <= 1:
            return cls(header, b"", body[0] if body else None)
        data, le = body[1 : 1 + body[0]], body[1 + body[0] :]
        require(len(data) == body[0] and len(le) <= 1, "6700")
        return cls(header, data, le[0] if le else None)

    def require_le(self, printed: int | None) -> None:
        require(self.le == printed, f"6C{printed:02X}" if printed else "6700")


class Suite:
    """8.1.2 and Appendix C."""

    def __init__(self, name: str, scratch: Path) -> None:
        self.algorithms = ALGORITHMS[name]
        self.is_sm = name == "sm2"
        self.hash = "sm3" if self.is_sm else "sha1"
        self.block = 16 if self.is_sm else 8
        self.rsa_size = 128 if name == "rsa1024" else 256
        self.identifier = ["-sigopt", SM2_ID] if self.is_sm else []
        self.scratch = scratch

    def file(self, name: str, content: bytes) -> str:
        (self.scratch / name).write_bytes(content)
        return str(self.scratch / name)

    def digest(self, data: bytes) -> bytes:
        return hashlib.new(self.hash, data).digest()

    def hmac(self, key: bytes, text: bytes) -> bytes:
        key = key.ljust(32 if self.is_sm else 64, b"\0")
        inner = self.digest(xor(key, b"\x36" * 64) + text)
        return self.digest(xor(key, b"\x5c" * 64) + inner)[:20]

    def cbc(self, key: bytes, data: bytes, direction: str = "-e") -> bytes:
        cipher = "-sm4-cbc" if self.is_sm else "-des-ede-cbc"
        keys = ["-K", key.hex(), "-iv", "00" * self.block]
        return openssl("enc", cipher, "-nopad", direction, *keys, data=data)

    def mac(self, key: bytes, data: bytes) -> bytes:
        data = padded(data, self.block)
        if self.is_sm:
            return self.cbc(key, data)[-16:-8]
        # Triple DES under a doubled half is single DES.
        chained = self.cbc(key[:8] * 2, data[:-8])[-8:]
        return self.cbc(key, xor(chained, data[-8:]))

    def verify(self, key: bytes, message: bytes, signature: bytes) -> None:
        require(self.is_sm or len(signature) == self.rsa_size, "6700")
        files = ["-verify", self.file("key", key), "-signature", self.file("signature", signature)]
        openssl("dgst", f"-{self.hash}", *files, *self.identifier, data=message)

    def sign(self, key_file: str, message: bytes) -> bytes:
        signed = openssl("dgst", f"-{self.hash}", "-sign", key_file, *self.identifier, data=message)
        return self.without_der(signed) if self.is_sm else signed

    def encrypt(self, key: bytes, plain: bytes) -> bytes:
        file = self.file("key", key)
        encrypted = openssl("pkeyutl", "-encrypt", "-pubin", "-inkey", file, data=plain)
        if self.is_sm:
            return b"\x04" + self.without_der(encrypted)
        require(len(encrypted) == self.rsa_size, "6700")
        return encrypted

    @staticmethod
    def without_der(sequence: bytes) -> bytes:
        parts = each_object(take_object(sequence)[1])
        return b"".join(part[-32:].rjust(32, b"\0") if tag == "02" else part for tag, part in parts)


class Card:
    """The terminal's steps with a contact card (9.2 to 9.12)."""

    def __init__(self, pboc: str, image: str, terms: bytes, kind: bytes) -> None:
        command = [pboc, "apdu", "--card", image]
        self.link = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.objects: Objects = {
            "9F02": terms[:6],
            "9A": terms[6:9],
            "9F21": terms[9:12],
            "9C": kind,
            "9F37": os.urandom(4),
            # No offline data authentication, an online PIN, and forced online.
            "95": bytes.fromhex("8000040800"),
            "9F34": bytes.fromhex("020000"),
            # Not the centre's guess, so that the ARQC is right only if the centre asks.
            "9F1A": bytes.fromhex("0344"),
            "5F2A": bytes.fromhex("0156"),
            "9F41": bytes.fromhex("0001"),
            "9F09": bytes.fromhex("0030"),
            "DF31": bytes(5),
        }

    def send(self, apdu: bytes) -> bytes:
        assert self.link.stdin and self.link.stdout
        print(apdu.hex(), file=self.link.stdin, flush=True)
        return bytes.fromhex(self.link.stdout.readline())

    def call(self, header: str, data: bytes = b"") -> bytes:
        body = bytes([len(data)]) + data if data else b""
        answer = self.send(bytes.fromhex(header) + body + b"\0")
        assert answer[-2:] == OK, f"the card answered {header} with {answer.hex()}"
        return answer[:-2]

    def filled(self, dol: str) -> bytes:
        wanted = entries(self.objects[dol])
        return b"".join(self.objects.get(tag, bytes(length)) for tag, length in wanted)

    def start(self) -> None:
        self.objects |= leaves(self.call("00A40400", bytes.fromhex("A000000333010101")))
        options = take_object(self.call("80A80000", tlv("83", self.filled("9F38"))))[1]
        self.objects["82"] = options[:2]
        for index in range(2, len(options), 4):
            file, first, last, _ = options[index : index + 4]
            for number in range(first, last + 1):
                self.objects |= leaves(self.call(f"00B2{number:02X}{file | 4:02X}"))
        self.generate(0x80, "8C")

    def generate(self, wanted: int, dol: str) -> None:
        answer = take_object(self.call(f"80AE{wanted:02X}00", self.filled(dol)))[1]
        self.objects |= {"9F27": answer[:1], "9F36": answer[1:3], "9F26": answer[3:11]}
        self.objects["9F10"] = answer[11:]

    def complete(self, answer: Objects, spoil: str | None) -> bool:
        """Tells whether the card gave a TC."""
        self.objects["8A"] = answer["8A"]
        if "91" in answer:
            self.send(bytes.fromhex("008200000A") + answer["91"])
        is_approved = answer["8A"] == b"00" and spoil != "tc"
        self.generate(0x40 if is_approved else 0x00, "8D")
        if "86" in answer:
            script = answer["86"][:-4] + bytes(4) if spoil == "script" else answer["86"]
            self.objects["DF31"] = (b"\x20" if self.send(script) == OK else b"\x11") + bytes(4)
        self.link.communicate()
        return self.objects["9F27"] == b"\x40"


class Terminal:
    """One connection's terminal. The handshake's commands must come in the order of Appendix B."""

    def __init__(self, settings: argparse.Namespace, suite: Suite) -> None:
        self.settings, self.suite = settings, suite
        self.certificate = ssl.PEM_cert_to_DER_cert(Path(settings.cert).read_text())
        self.hello = self.hellos = self.unread = b""
        self.body = self.signature = self.channel_key = b""
        self.offsets: dict[int, int] = {}
        self.master = self.encrypted = self.h4 = self.keys = b""
        self.sequence = 0
        self.card: Card | None = None

    def answer(self, run: Callable[[Apdu], bytes], apdu: bytes) -> bytes:
        try:
            return run(Apdu.parse(apdu))
        except Refusal as refusal:
            return bytes.fromhex(str(refusal))

    def plain(self, apdu: Apdu) -> bytes:
        sm = f"{self.suite.is_sm:02X}"
        commands: dict[str, tuple[int | None, Callable[[bytes], bytes]]] = {
            "7E250000": (0x21, self.client_hello),
            f"7E2600{sm}": (None, self.hash_certificate),
            f"7E2700{sm}": (None, self.verify_certificate),
            "7E290000": (0, self.export_master_key),
            "7E280000": (0, self.client_sign),
            "7E2A0001": (0, self.check_finished),
            "7E2A0000": (0x14, lambda _: self.finished(b"CLIENT")),
            "7E2A0002": (0, self.make_keys),
            "7F2B0000": (0, self.transmit),
        }
        header = apdu.header.hex().upper()
        if header == "7E230000":
            self.unread = self.certificate
            return b"\x61\xff"
        if header == "7E240000":
            return self.next_piece(apdu.le or 256)
        require(header in commands, "6D00")
        le, run = commands[header]
        apdu.require_le(le)
        data = run(apdu.data)
        if len(data) <= 256:
            return data + OK
        self.unread = data
        return b"\x61\xff"

    def next_piece(self, size: int) -> bytes:
        """D.3.5."""
        require(size <= len(self.unread), f"6C{len(self.unread):02X}")
        piece, self.unread = self.unread[:size], self.unread[size:]
        return piece + (bytes([0x61, min(len(self.unread), 0xFF)]) if self.unread else OK)

    def client_hello(self, _: bytes) -> bytes:
        self.hello = os.urandom(32) + bytes([self.suite.algorithms])
        return self.hello[32:] + self.hello[:32]

    def hash_certificate(self, data: bytes) -> bytes:
        """D.3.7."""
        require(self.hello and bool(data[0] & 0x80) == (not self.body), "6985")
        if data[0] & 0x30:
            self.offsets[data[0] & 0x30] = len(self.body) + data[1]
        self.body += data[2:]
        return b""

    def verify_certificate(self, data: bytes) -> bytes:
        """D.3.8."""
        self.signature += data[2 + data[1] :]
        if not data[0] & 0x40:
            return b""
        root = openssl("x509", "-in", self.settings.root, "-noout", "-pubkey")
        self.suite.verify(root, self.body, self.signature)
        require(self.offsets.keys() == {0x20, 0x10}, "6A80")
        unit = take_object(self.body[self.offsets[0x20] :])[1]
        require(unit == self.settings.channel_ou.encode(), "6988")
        self.channel_key = tlv("30", take_object(self.body[self.offsets[0x10] :])[1])
        return b""

    def export_master_key(self, _: bytes) -> bytes:
        require(self.channel_key, "6985")
        self.master = os.urandom(48)
        self.encrypted = self.suite.encrypt(self.channel_key, self.master)
        return self.encrypted

    def client_sign(self, hellos: bytes) -> bytes:
        """8.2.2 f) and i)."""
        require(self.master and hellos.startswith(self.hello) and len(hellos) == 66, "6985")
        signature = self.suite.sign(self.settings.key, hellos + self.master)
        certificates = self.suite.digest(self.body) + self.suite.digest(self.certificate)
        self.h4 = self.suite.digest(hellos + certificates + signature + self.encrypted)
        self.hellos = hellos
        return signature

    def finished(self, label: bytes) -> bytes:
        require(self.h4, "6985")
        return self.suite.hmac(self.master[:16], label + self.h4)

    def check_finished(self, theirs: bytes) -> bytes:
        require(theirs == self.finished(b"SERVER"), "6988")
        return b""

    def make_keys(self, _: bytes) -> bytes:
        ours, theirs = self.hellos[:32], self.hellos[33:65]
        self.keys = self.suite.hmac(self.master[:16], b"KEY" + ours + theirs)
        self.sequence = int.from_bytes(ours[:8] + theirs[:8], "big")
        return b""

    def next_mac(self, encrypted: bytes) -> bytes:
        text = self.sequence.to_bytes(16, "big") + encrypted
        self.sequence += 1
        return self.suite.mac(self.keys[4:], text)

    def transmit(self, record: bytes) -> bytes:
        """8.2.3 and D.3.12."""
        require(self.keys and record[-8:] == self.next_mac(record[:-8]), "6988")
        plain = self.suite.cbc(self.keys[:16], record[:-8], "-d")
        answer = self.answer(self.secure, plain[2 : 2 + int.from_bytes(plain[:2], "big")])
        plain = len(answer).to_bytes(2, "big") + answer
        if len(plain) % self.suite.block:
            plain = padded(plain, self.suite.block)
        encrypted = self.suite.cbc(self.keys[:16], plain)
        return encrypted + self.next_mac(encrypted) + answer[-2:]

    def secure(self, apdu: Apdu) -> bytes:
        _, ins, p1, p2 = apdu.header
        apdu.require_le(0)
        if ins == 0x2C:
            return OK
        # Each of its transactions runs to the end, so it never has a reversal.
        require(ins != 0x46, "6985")
        if ins in TYPES and (p1, p2) == (0, 0):
            return self.start(ins, apdu.data) + OK
        if self.card is None:
            raise Refusal("6985")
        objects = self.card.objects
        if ins == 0x45:
            tags = [tag for tag, _ in entries(apdu.data)]
            require(all(tag in objects for tag in tags), "6A80")
            return listed(objects, " ".join(tags)) + OK
        require(ins in TYPES, "6D00")
        if (p1, p2) == (0, 1):
            return listed(objects, CARDHOLDER) + self.encrypted_pin(objects["5A"]) + OK
        # Table D.50 has the main account's balance before the objects.
        answer = leaves(apdu.data[7 if ins == 0x43 else 1 :])
        is_approved = self.card.complete(answer, self.settings.spoil)
        return bytes([not is_approved]) + listed(objects, ENDED) + OK

    def start(self, ins: int, terms: bytes) -> bytes:
        """Tables D.37, D.43 and D.51."""
        is_load = ins == 0x40
        if is_load:
            terms = LOAD_AMOUNT + terms[6:]
        self.card = Card(self.settings.pboc, self.settings.card, terms, TYPES[ins])
        self.card.start()
        started = b"\x02" + listed(self.card.objects, STARTED)
        return LOAD_AMOUNT + started + tlv("9F02", LOAD_AMOUNT) if is_load else started

    def encrypted_pin(self, pan: bytes) -> bytes:
        """Table D.38, where 128 bytes make an object of 130."""
        block = xor(PIN_BLOCK, bytes.fromhex("0000" + pan.hex().rstrip("f")[-13:-1]))
        key = openssl("x509", "-in", self.settings.pin_cert, "-noout", "-pubkey")
        encrypted = self.suite.encrypt(key, block)
        return b"\x99\x80" + encrypted if len(encrypted) == 128 else tlv("99", encrypted)


def serve(connection: socket.socket, terminal: Terminal) -> None:
    """10.1."""
    with connection, connection.makefile("rb") as wire:
        while header := wire.read(10):
            data = wire.read(int.from_bytes(header[1:5], "little"))
            answer = terminal.answer(terminal.plain, data) if header[0] == 0x6F else b"\x3b\x00"
            length = len(answer).to_bytes(4, "little")
            connection.sendall(b"\x80" + length + header[5:7] + bytes(3) + answer)


def main() -> None:
    parser = argparse.ArgumentParser(description="It types 10.00 for a load, and the PIN 123456.")
    parser.add_argument("suite", choices=ALGORITHMS)
    for name in ("pboc", "card", "root", "cert", "key", "pin-cert"):
        parser.add_argument(f"--{name}", required=True)
    parser.add_argument("--channel-ou", default="channel")
    parser.add_argument(
        "--spoil",
        choices=["script", "tc"],
        help="after an approval, damage the script's MAC or ask the card to decline",
    )
    settings = parser.parse_args()
    with socket.create_server(("127.0.0.1", 0)) as port, tempfile.TemporaryDirectory(dir=".") as at:
        print(f"listening on 127.0.0.1:{port.getsockname()[1]}", flush=True)
        while True:
            serve(port.accept()[0], Terminal(settings, Suite(settings.suite, Path(at))))


if __name__ == "__main__":
    main()
