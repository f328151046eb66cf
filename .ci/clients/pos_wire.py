"""UnionPay's POS messages with pyiso8583 and pycryptodome, which share no code with pboc."""

import io
from collections.abc import Iterable
from typing import Any

import iso8583  # type: ignore[import-not-found]
from Cryptodome.Cipher import DES  # type: ignore[import-not-found]

Fields = dict[str, str]


def coded(encoding: str, length: int, prefix: int = 0) -> dict[str, Any]:
    return {
        "data_enc": encoding,
        "len_enc": "bcd",
        "len_type": prefix,
        "max_len": length,
        "desc": "",
    }


def digits(length: int, prefix: int = 0, pad: str = "right_pad") -> dict[str, Any]:
    return coded("b", length, prefix) | {"len_count": "nibbles", pad: "0"}


FIXED_DIGITS = {3: 6, 4: 12, 11: 6, 12: 6, 13: 4, 14: 4, 15: 4, 22: 3, 25: 2, 26: 2, 53: 16}
FIXED_TEXT = {37: 12, 38: 6, 39: 2, 41: 8, 42: 15, 49: 3, 64: 8}
SPEC = {
    "h": coded("b", 11),
    "t": coded("b", 2),
    "p": coded("b", 8),
    "2": digits(19, 1),
    "23": digits(3, pad="left_pad"),
    "32": digits(11, 1),
    "35": digits(37, 1),
    "48": digits(322, 2),
    "52": coded("b", 8),
    "54": coded("ascii", 20, 2),
    "55": coded("b", 255, 2),
    "60": digits(19, 2),
    "61": digits(29, 2),
    "62": coded("b", 512, 2),
    "63": coded("ascii", 163, 2),
}
SPEC |= {str(field): digits(size) for field, size in FIXED_DIGITS.items()}
SPEC |= {str(field): coded("ascii", size) for field, size in FIXED_TEXT.items()}


def xor(left: bytes, right: bytes) -> bytes:
    return bytes(a ^ b for a, b in zip(left, right, strict=True))


def des(key: bytes, data: bytes, decrypt: bool = False) -> bytes:
    """ECB, under a key of 8 or 16 bytes."""
    first, second = DES.new(key[:8], DES.MODE_ECB), DES.new(key[-8:], DES.MODE_ECB)
    if decrypt:
        return bytes(first.decrypt(second.encrypt(first.decrypt(data))))
    return bytes(first.encrypt(second.decrypt(first.encrypt(data))))


def check_value(key: bytes) -> bytes:
    return des(key, bytes(8))[:4]


def mac(key: bytes, message: bytes) -> bytes:
    covered, folded = message[11:-8], bytes(8)
    for at in range(0, len(covered), 8):
        folded = xor(folded, covered[at : at + 8].ljust(8, b"\0"))
    text = folded.hex().upper().encode()
    return des(key, xor(des(key, text[:8]), text[8:])).hex().upper()[:8].encode()


def pin_block(pin: str, pan: str) -> bytes:
    clear = f"{len(pin):02X}{pin}".ljust(16, "F")
    return xor(bytes.fromhex(clear), bytes.fromhex(pan[-13:-1].zfill(16)))


def crypt_track(key: bytes, track: str, decrypt: bool = False) -> str:
    """The eight bytes before the packed track's last one."""
    end = len(track) - (1 if len(track) % 2 else 2)
    block = des(key, bytes.fromhex(track[end - 16 : end]), decrypt)
    return track[: end - 16] + block.hex().upper() + track[end:]


def tlv(objects: Iterable[tuple[str, bytes]]) -> bytes:
    data = b""
    for tag, value in objects:
        data += bytes.fromhex(tag + ("81" if len(value) > 127 else "")) + bytes([len(value)])
        data += value
    return data


def pairs(data: bytes) -> list[tuple[str, bytes]]:
    found = []
    while data:
        width = 2 if data[0] & 0x1F == 0x1F else 1
        tag, length, data = data[:width], data[width], data[width + 1 :]
        if length == 0x81:
            length, data = data[0], data[1:]
        found.append((tag.hex().upper(), data[:length]))
        data = data[length:]
    return found


def totals(debits: list[int], credits: list[int], result: int) -> str:
    """One half of a settlement's field 48."""
    return f"{sum(debits):012}{len(debits):03}{sum(credits):012}{len(credits):03}{result}"


def send(line: io.BufferedIOBase, fields: Fields, mac_key: bytes | None) -> bytes:
    message = bytes(iso8583.encode(fields | ({"64": "0" * 8} if mac_key else {}), SPEC)[0])
    if mac_key:
        message = message[:-8] + mac(mac_key, message)
    line.write(len(message).to_bytes(2) + message)
    line.flush()
    return message


def receive(line: io.BufferedIOBase) -> tuple[Fields, bytes]:
    message = line.read(int.from_bytes(line.read(2)))
    return dict(iso8583.decode(message, SPEC)[0]), message
