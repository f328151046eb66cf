"""A processing centre, written from JR/T 0025.16 and sharing no code with pboc.

Every cipher and public-key operation is OpenSSL's. It opens the secure channel to a terminal that
speaks CCID over TCP, acts as the issuer of a 3DES card, and loads it.

usage: iterm_centre.py rsa|sm2 HOST:PORT   in a folder with root.pem, channel.{pem,key} and pin.key
"""

import hashlib
import os
import socket
import ssl
import subprocess
import sys
from pathlib import Path

SM = sys.argv[1] == "sm2"
HASH, BLOCK, ALGORITHMS = ("sm3", 16, b"\xa2") if SM else ("sha1", 8, b"\x51")
SM2_ID = "distid:1234567812345678"
AC_MASTER = bytes.fromhex("0123456789ABCDEFFEDCBA9876543210")
MAC_MASTER = bytes.fromhex("1032547698BADCFEEFCDAB8967452301")


def openssl(*arguments, data=b""):
    return subprocess.run(["openssl", *arguments], input=data, stdout=subprocess.PIPE, check=True).stdout


def digest(data):
    return hashlib.new(HASH, data).digest()


def xor(left, right):
    return bytes(a ^ b for a, b in zip(left, right))


def hmac(key, text):
    """C.1 and C.2."""
    key = key.ljust(32 if SM else 64, b"\0")
    return digest(xor(key, b"\x5c" * 64) + digest(xor(key, b"\x36" * 64) + text))[:20]


def cbc(key, data, sm, *direction):
    cipher, iv = ("-sm4-cbc", "00" * 16) if sm else ("-des-ede-cbc", "00" * 8)
    return openssl("enc", cipher, "-nopad", "-K", key.hex(), "-iv", iv, *direction, data=data)


def padded(data, block):
    return data + b"\x80" + bytes(-(len(data) + 1) % block)


def mac(key, data, sm):
    """C.3 and C.4. Triple DES under a doubled half is single DES."""
    if sm:
        return cbc(key, padded(data, 16), True)[-16:-8]
    data = padded(data, 8)
    chained = cbc(key[:8] * 2, data[:-8], False)[-8:] or bytes(8)
    return cbc(key, xor(chained, data[-8:]), False)


def split(data):
    """The tag, the value and the rest of BER-TLV."""
    size = 2 if data[0] & 0x1F == 0x1F else 1
    tag, length, data = data[:size], data[size], data[size + 1 :]
    if length > 0x80:
        length, data = int.from_bytes(data[: length - 0x80], "big"), data[length - 0x80 :]
    return tag.hex().upper(), data[:length], data[length:]


def objects(data):
    found = {}
    while data:
        tag, found[tag], data = split(data)
    return found


def der(tag, value):
    return bytes([tag, len(value)] if len(value) < 128 else [tag, 0x81, len(value)]) + value


def integer(number):
    return der(0x02, number.lstrip(b"\0").rjust(int.from_bytes(number, "big").bit_length() // 8 + 1, b"\0"))


def decrypt(key_file, data):
    if SM:
        assert data[0] == 4
        data = der(0x30, integer(data[1:33]) + integer(data[33:65]) + der(4, data[65:97]) + der(4, data[97:]))
    return openssl("pkeyutl", "-decrypt", "-inkey", key_file, data=data)


class Terminal:
    def __init__(self, address):
        host, port = address.rsplit(":", 1)
        self.wire = socket.create_connection((host, int(port)), timeout=30).makefile("rwb")
        self.ccid(0x62, b"")

    def ccid(self, kind, data):
        self.wire.write(bytes([kind]) + len(data).to_bytes(4, "little") + bytes(5) + data)
        self.wire.flush()
        while True:
            header = self.wire.read(10)
            answer = self.wire.read(int.from_bytes(header[1:5], "little"))
            if header[7] != 0x80:
                return answer

    def call(self, header, data=b""):
        answer = self.ccid(0x6F, bytes.fromhex(header) + (bytes([len(data)]) + data if data else b"") + b"\0")
        while answer[-2] == 0x61:
            answer = answer[:-2] + self.ccid(0x6F, bytes.fromhex("7E240000") + answer[-1:])
        assert answer[-2:] == b"\x90\0", f"{header} gave {answer.hex()}"
        return answer[:-2]

    def call_in_pieces(self, header, whole, offset):
        for start in range(0, len(whole), 100):
            flags = (0x80 if start == 0 else 0) | (0x40 if start + 100 >= len(whole) else 0)
            self.call(header, bytes([flags, 0 if start else offset]) + whole[start : start + 100])

    def handshake(self):
        """8.2.2."""
        hello = self.call("7E250000")
        assert hello[:1] == ALGORITHMS and len(hello) == 33
        r1, r2 = hello[1:], os.urandom(32)
        hellos = r1 + ALGORITHMS + r2 + ALGORITHMS

        _, certificate, _ = split(ssl.PEM_cert_to_DER_cert(Path("channel.pem").read_text()))
        after_body = split(certificate)[2]
        body, bits = certificate[: -len(after_body)], split(after_body)[2]
        self.call_in_pieces(f"7E2600{SM:02X}", body, 0)
        self.call_in_pieces(f"7E2700{SM:02X}", bits, len(bits) - len(split(bits)[1]) + 1)

        s1, e1, theirs = self.call("7E280000", hellos), self.call("7E290000"), self.call("7E230000")
        Path("terminal.pem").write_text(ssl.DER_cert_to_PEM_cert(theirs))
        openssl("verify", *(["-vfyopt", SM2_ID] if SM else []), "-CAfile", "root.pem", "terminal.pem")
        m1 = decrypt("channel.key", e1)
        assert len(m1) == 48
        Path("s1").write_bytes(der(0x30, integer(s1[:32]) + integer(s1[32:])) if SM else s1)
        Path("terminal.pub").write_bytes(openssl("x509", "-in", "terminal.pem", "-noout", "-pubkey"))
        check = ["dgst", f"-{HASH}", "-verify", "terminal.pub", "-signature", "s1"]
        openssl(*check, *(["-sigopt", SM2_ID] if SM else []), data=hellos + m1)

        h4 = digest(hellos + digest(body) + digest(theirs) + s1 + e1)
        self.call("7E2A0001", hmac(m1[:16], b"SERVER" + h4))
        assert self.call("7E2A0000") == hmac(m1[:16], b"CLIENT" + h4)
        self.call("7E2A0002")
        keys = hmac(m1[:16], b"KEY" + r1 + r2)
        self.skey, self.mkey, self.sequence = keys[:16], keys[4:], int.from_bytes(r1[:8] + r2[:8], "big")

    def next_mac(self, encrypted):
        self.sequence += 1
        return mac(self.mkey, (self.sequence - 1).to_bytes(16, "big") + encrypted, SM)

    def secure(self, header, data=b""):
        """8.2.3 and D.3.12, in pieces small enough to need chaining."""
        apdu = bytes.fromhex(header) + (bytes([len(data)]) + data if data else b"") + b"\0"
        plain = len(apdu).to_bytes(2, "big") + apdu
        record = cbc(self.skey, padded(plain, BLOCK) if len(plain) % BLOCK else plain, SM)
        record += self.next_mac(record)
        for start in range(0, len(record), 24):
            answer = self.call(f"7F2B00{start + 24 < len(record):02X}", record[start : start + 24])
        encrypted, their_mac, status = answer[:-10], answer[-10:-2], answer[-2:]
        assert their_mac == self.next_mac(encrypted)
        plain = cbc(self.skey, encrypted, SM, "-d")
        answer = plain[2 : 2 + int.from_bytes(plain[:2], "big")]
        assert answer[-2:] == status == b"\x90\0", f"{header} gave {answer.hex()}"
        return answer[:-2]


def session_key(master, pan, psn, atc):
    """JR/T 0025.5: the card's key from its number, and the session key from the ATC."""
    invert = lambda data: xor(data, b"\xff" * 8)
    factor = bytes.fromhex((pan + psn)[-16:].rjust(16, "0"))
    card = cbc(master, factor, False) + cbc(master, invert(factor), False)
    return cbc(card, bytes(6) + atc, False) + cbc(card, bytes(6) + invert(atc), False)


terminal = Terminal(sys.argv[2])
terminal.handshake()
before = int(terminal.secure("7E420000").hex())

started = terminal.secure("7E400000", bytes.fromhex("000000000000 261220 081530 DD03010203"))
assert started[:7].hex() == "00000000500002", started.hex()
card = objects(started[7:]) | objects(terminal.secure("7E400001"))
pan, arqc, atc = card["5A"].hex().rstrip("f"), card["9F26"], card["9F36"]
pin = xor(decrypt("pin.key", card["99"]), bytes.fromhex("0000" + pan[-13:-1]))
assert pin.hex() == "06123456ffffffff"

ac_key, mac_key = (session_key(master, pan, card["5F34"].hex(), atc) for master in (AC_MASTER, MAC_MASTER))
covered = b"".join(card[tag] for tag in "9F02 9F03 9F1A 95 5F2A 9A 9C 9F37 82 9F36".split())
assert mac(ac_key, covered + card["9F10"][3:7], False) == arqc

put_data, balance = bytes.fromhex("04DA9F790A"), bytes.fromhex(f"{before + 5000:012}")
script = put_data + balance + mac(mac_key, put_data + atc + arqc + balance, False)[:4]
arpc = cbc(ac_key, xor(arqc, b"00" + bytes(6)), False)
ended = terminal.secure("7E400100", b"\0" + der(0x91, arpc + b"00") + der(0x8A, b"00") + der(0x72, der(0x86, script)))
assert ended[0] == 0 and objects(ended[1:])["DF31"][0] == 0x20, ended.hex()

notice = terminal.secure("7E460001")
assert notice[:18].hex() == "00000000005000261220081530dd03010203", notice.hex()
terminal.secure("7E460101")
assert terminal.secure("7E420000") == balance
terminal.secure("7E2C0000")
print(f"{sys.argv[1]}: loaded 50.00 through an outside centre")
