"""A terminal that checks a card's CDA (EMV Book 2, 6.3 to 6.6). OpenSSL does all its cryptography.

Usage: cda_judge.py PBOC IMAGE AUTHORITIES rsa|sm2
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

Objects = dict[str, bytes]
h = bytes.fromhex

TC, ARQC, CDA = 0x40, 0x80, 0x10
# The algorithm identifiers of a SubjectPublicKeyInfo.
RSA_KEY = h("300D06092A864886F70D0101010500")
SM2_KEY = h("301306072A8648CE3D020106082A811CCF5501822D")


class Refused(Exception):
    """The card fails a check."""


def require(holds: bool, what: str) -> None:
    if not holds:
        raise Refused(what)


def openssl(line: str, given: bytes) -> bytes:
    ran = subprocess.run(["openssl", *line.split()], input=given, capture_output=True, check=False)
    require(ran.returncode == 0, f"openssl {line}: {ran.stderr.decode()}")
    return ran.stdout


def der(tag: int, value: bytes) -> bytes:
    if len(value) < 0x80:
        return bytes([tag, len(value)]) + value
    length = len(value).to_bytes((len(value).bit_length() + 7) // 8, "big")
    return bytes([tag, 0x80 + len(length)]) + length + value


def integers(*numbers: bytes) -> bytes:
    """A DER sequence of unsigned numbers."""
    values = [int.from_bytes(number, "big") for number in numbers]
    coded = [value.to_bytes(value.bit_length() // 8 + 1, "big") for value in values]
    return der(0x30, b"".join(der(0x02, one) for one in coded))


@dataclass
class Key:
    """An RSA modulus and exponent, or SM2's X and Y with no exponent."""

    value: bytes
    exponent: bytes

    def digest(self, data: bytes) -> bytes:
        return openssl("dgst -binary " + ("-sha1" if self.exponent else "-sm3"), data)

    def open(self, signature: bytes, form: int, also: bytes) -> bytes:
        """What a right signature carries after its format byte."""
        if self.exponent:
            bits = b"\0" + integers(self.value, self.exponent)
            Path("key.der").write_bytes(der(0x30, RSA_KEY + der(0x03, bits)))
            recover = "pkeyutl -verifyrecover -pubin -keyform DER -inkey key.der"
            block = openssl(recover + " -pkeyopt rsa_padding_mode:none", signature)
            require(block[:2] == bytes([0x6A, form]) and block[-1] == 0xBC, "the frame")
            require(block[-21:-1] == self.digest(block[1:-21] + also), "the signature's hash")
            return block[2:-21]
        Path("key.der").write_bytes(der(0x30, SM2_KEY + der(0x03, b"\0\4" + self.value)))
        Path("signature.der").write_bytes(integers(signature[-64:-32], signature[-32:]))
        verify = "pkeyutl -verify -pubin -keyform DER -inkey key.der -sigfile signature.der"
        options = " -rawin -digest sm3 -pkeyopt distid:1234567812345678"
        Path("message").write_bytes(signature[:-64] + also)
        openssl(verify + options + " -in message", b"")
        require(signature[0] == form + 0x10, "the format")
        return signature[1:-64]

    def certified(self, card: Objects, tags: list[str], form: int, signed: bytes) -> "Key":
        """The key in a certificate. The tags are its own, its remainder's and its exponent's."""
        certificate, remainder, exponent = (card.get(tag, b"") for tag in tags)
        body = self.open(certificate, form, remainder + exponent + signed)
        owner_length = 4 if form == 2 else 10
        description, inside = body[owner_length + 5 :][:4], body[owner_length + 9 :]
        length = description[2] if self.exponent else description[3]
        return Key((inside + remainder)[:length], exponent)


def split(data: bytes) -> Iterator[tuple[str, bytes, bytes]]:
    """Each object's tag, its value, and the whole of it."""
    while data:
        width = 2 if data[0] & 0x1F == 0x1F else 1
        start = width + (2 if data[width] == 0x81 else 1)
        end = start + data[start - 1]
        yield data[:width].hex().upper(), data[start:end], data[:end]
        data = data[end:]


def objects(data: bytes) -> Objects:
    found: Objects = {}
    for tag, value, whole in split(data):
        found |= objects(value) if whole[0] & 0x20 else {tag: value}
    return found


def fill(dol: bytes, values: Objects) -> bytes:
    data = b""
    while dol:
        width = 2 if dol[0] & 0x1F == 0x1F else 1
        data += values.get(dol[:width].hex().upper(), bytes(dol[width]))
        dol = dol[width + 1 :]
    return data


def judge(key: Key, answer: bytes, sent: bytes, unpredictable: bytes) -> int:
    """Checks an answer to GENERATE AC, and gives its cryptogram's type."""
    [(template, content, _)] = split(answer)
    given = objects(content)
    require(template == "77" and "9F26" not in given, "the answer's form")
    body = key.open(given["9F4B"], 5, unpredictable)
    if key.exponent:
        require(body[0] == 1, "the hash algorithm")
        body = body[1:]
    dynamic, padding = body[1 : 1 + body[0]], body[1 + body[0] :]
    require(set(padding) <= {0xBB}, "the padding")
    require(dynamic[:4] == b"\2" + given["9F36"] + given["9F27"], "the ATC and the CID")
    others = b"".join(whole for tag, _, whole in split(content) if tag != "9F4B")
    require(dynamic[12:] == key.digest(sent + others), "the transaction hash")
    return given["9F27"][0]


class Terminal:
    def __init__(self, pboc: str, image: str, authorities: str, suite: str) -> None:
        command = [pboc, "apdu", "--card", image]
        self.card = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.authorities = json.loads(Path(authorities).read_text())["authorities"]
        self.uses_sm = suite == "sm2"

    def send(self, header: str, data: bytes = b"") -> bytes:
        assert self.card.stdin and self.card.stdout
        print(header + (bytes([len(data)]) + data).hex(), file=self.card.stdin, flush=True)
        answer = h(self.card.stdout.readline())
        require(answer[-2:] == h("9000"), f"{header} gave {answer.hex()}")
        return answer[:-2]

    def read(self, options: bytes, data: Objects) -> Key:
        """Adds the card's records to the data, and gives its key."""
        signed = b""
        for at in range(2, len(options), 4):
            file, first, last, count = options[at : at + 4]
            for number in range(first, last + 1):
                [(_, record, _)] = split(self.send(f"00B2{number:02X}{file | 4:02X}"))
                data |= objects(record)
                if number - first < count:
                    signed += record
        [authority] = (one for one in self.authorities if one["index"] == data["8F"][0])
        root = Key(h(authority["key"]), h(authority["exponent"]))
        require(self.uses_sm == (not root.exponent), "the suite")
        issuer = root.certified(data, ["90", "92", "9F32"], 2, b"")
        return issuer.certified(data, ["9F46", "9F48", "9F47"], 4, signed + options[:2])

    def pay(self, offers_cash: bool, requests: list[int]) -> None:
        """A purchase of 1.00 that asks for these cryptograms in turn."""
        data = objects(self.send("00A40400", h("A000000333010101")))
        data |= {"9F7A": bytes([offers_cash]), "DF69": bytes([self.uses_sm]), "8A": b"00"}
        data |= {"9F02": h("000000000100"), "5F2A": h("0156"), "9A": h("261220")}
        sent = fill(data["9F38"], data)
        options = objects(self.send("80A80000", der(0x83, sent)))["80"]
        require(options[0] & 0x01 != 0, "the AIP")
        key = self.read(options, data)
        for wanted, cdol in zip(requests, ["8C", "8D"], strict=False):
            unpredictable = data["9F37"] = os.urandom(4)
            values = fill(data[cdol], data)
            sent += values
            answer = self.send(f"80AE{wanted | CDA:02X}00", values)
            require(judge(key, answer, sent, unpredictable) == wanted, "the cryptogram's type")
            # The judge can fail.
            for other in [(sent + b"\0", unpredictable), (sent, unpredictable + b"\0")]:
                try:
                    judge(key, answer, *other)
                except Refused:
                    continue
                raise Refused("an answer passes for other data")


def main() -> None:
    terminal = Terminal(*sys.argv[1:])
    terminal.pay(True, [TC])
    terminal.pay(False, [ARQC, TC])
    terminal.card.communicate()
    print(f"{sys.argv[4]}: three CDA signatures are right")


if __name__ == "__main__":
    main()
