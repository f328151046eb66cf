"""A terminal and an issuer made of pyemv, gmssl and pyiso8583, which share no code with pboc.

    bank_client.py card IMAGE 3des|sm4     checks the card's cryptograms and signatures, and scripts it
    bank_client.py pos IMAGE ADDRESS KEY   is POS terminal 00000042 of a host
"""

import hashlib
import json
import os
import socket
import subprocess
import sys

import iso8583
from Cryptodome.Cipher import DES3
from gmssl import sm2, sm4
from pyemv import ac, kd, sm, tools

PAN, PSN = "6228000100001", "01"
MASTERS = {
    "ac": "F0C34A8124CEE0A91A0B034AA97D6EAC",
    "mac": "12B1AC4AF070CC35612BFE2D30AB600D",
    "enc": "D30F45EABC12AC3EF56B0C0D7F8654DE",
}
h = bytes.fromhex


def objects(data):
    found = {}
    while data:
        width = 2 if data[0] & 0x1F == 0x1F else 1
        tag, length, data = data[:width], data[width], data[width + 1 :]
        if length == 0x81:
            length, data = data[0], data[1:]
        value, data = data[:length], data[length:]
        found.update(objects(value) if tag[0] & 0x20 else {tag.hex().upper(): value})
    return found


def fill(dol, values):
    data = b""
    while dol:
        width = 2 if dol[0] & 0x1F == 0x1F else 1
        data += values.get(dol[:width].hex().upper(), bytes(dol[width]))
        dol = dol[width + 1 :]
    return data


class Card:
    def __init__(self, image):
        command = [os.environ["PBOC"], "apdu", "--card", image]
        self.pipe = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def send(self, header, data=b""):
        print(header + (bytes([len(data)]) + data).hex(), file=self.pipe.stdin, flush=True)
        answer = h(self.pipe.stdout.readline())
        assert answer[-2:] == h("9000"), (header, answer.hex())
        return answer[:-2]

    def start(self, kind, fen, use_sm=False):
        """Reads the application, and gives all objects and the signed records."""
        data = {"9C": h(kind), "9F02": h(f"{fen:012}"), "9F03": bytes(6), "95": h("8000040000")}
        data |= {"9F1A": h("0156"), "5F2A": h("0156"), "9A": h("261220"), "9F37": os.urandom(4)}
        data |= {"DF69": bytes([use_sm])} | objects(self.send("00A40400", h("A000000333010101")))
        asked = fill(data["9F38"], data)
        options = objects(self.send("80A80000", bytes([0x83, len(asked)]) + asked))["80"]
        data["82"], signed = options[:2], b""
        for file, first, last, count in zip(*[iter(options[2:])] * 4):
            for number in range(first, last + 1):
                record = self.send(f"00B2{number:02X}{file | 4:02X}")
                data |= objects(record)
                if number - first < count:
                    signed += record[3 if record[1] == 0x81 else 2 :]
        return data, signed + data["82"]

    def generate(self, kind, cdol, data):
        answer = objects(self.send(f"80AE{kind}00", fill(data[cdol], data)))["80"]
        data |= {"9F27": answer[:1], "9F36": answer[1:3], "9F26": answer[3:11], "9F10": answer[11:]}

    def balance(self):
        self.send("00A40400", h("A000000333010101"))
        return int(objects(self.send("80CA9F79"))["9F79"].hex())

    def close(self):
        self.pipe.stdin.close()
        assert self.pipe.wait() == 0


def session_input(atc):
    return bytes(6) + atc + bytes(6) + tools.xor(atc, b"\xff\xff")


class TripleDes:
    def __init__(self, atc):
        self.card = {name: kd.derive_icc_mk_a(h(key), PAN, PSN) for name, key in MASTERS.items()}
        self.session = {n: tools.encrypt_tdes_ecb(k, session_input(atc)) for n, k in self.card.items()}

    def mac(self, name, data):
        return ac.generate_ac(self.session[name], data, ac.PaddingType.EMV)

    def arpc(self, arqc, code):
        return ac.generate_arpc_1(self.session["ac"], arqc, code)

    def new_pin(self, pin):
        block = sm.format_vis_pin_block(self.card["enc"], pin)
        return sm.encrypt_command_data(self.session["enc"], block, sm.EncryptionType.VISA)


class Sm4:
    def __init__(self, atc):
        factor = h((PAN + PSN).zfill(16))
        doubled = factor + tools.xor(factor, b"\xff" * 8)
        self.card = {name: self.encrypt(h(key), doubled) for name, key in MASTERS.items()}
        self.session = {name: self.encrypt(key, session_input(atc)) for name, key in self.card.items()}

    @staticmethod
    def encrypt(key, block):
        cipher = sm4.CryptSM4()
        cipher.set_key(key, sm4.SM4_ENCRYPT)
        return cipher.crypt_ecb(block)[:16]

    def mac(self, name, data):
        data, state = data + b"\x80" + bytes(-(len(data) + 1) % 16), bytes(16)
        for at in range(0, len(data), 16):
            state = self.encrypt(self.session[name], tools.xor(state, data[at : at + 16]))
        return state[:8]

    def arpc(self, arqc, code):
        return self.encrypt(self.session["ac"], tools.xor(arqc, code + bytes(6)) + bytes(8))[:8]

    def new_pin(self, pin):
        block = tools.xor(h(f"0{len(pin)}{pin}".ljust(16, "F")), bytes(4) + self.card["enc"][4:8])
        return self.encrypt(self.session["enc"], b"\x08" + block + b"\x80" + bytes(6))


def check_cryptogram(keys, data):
    iad = data["9F10"]
    if iad[2] == 0x01:
        covered = b"".join(data[tag] for tag in "9F02 9F03 9F1A 95 5F2A 9A 9C 9F37 82 9F36".split())
        covered += iad[3:7]
    else:
        covered = data["9F02"] + data["9F37"] + data["9F36"] + iad[4:5]
    assert keys.mac("ac", covered) == data["9F26"]
    assert keys.mac("mac", data["9F36"] + iad[10:15] + b"\0")[:4] == iad[15:]


def check_rsa(authority, data, signed, dynamic):
    def recover(modulus, signature, also):
        block = pow(int.from_bytes(signature), 65537, int.from_bytes(modulus)).to_bytes(len(modulus))
        assert (block[0], block[-1]) == (0x6A, 0xBC)
        assert hashlib.sha1(block[1:-21] + also).digest() == block[-21:-1]
        return block[1:-21]

    rest = data.get("92", b"")
    body = recover(h(authority["key"]), data["90"], rest + data["9F32"])
    issuer = (body[14:] + rest)[: body[12]]
    recover(issuer, data["93"], signed)
    rest = data.get("9F48", b"")
    body = recover(issuer, data["9F46"], rest + data["9F47"] + signed)
    body = recover((body[20:] + rest)[: body[18]], dynamic, data["9F37"])
    assert body[:4] == h("05010302")


def check_sm2(authority, data, signed, dynamic):
    def verify(key, value, also):
        checker = sm2.CryptSM2(None, "")
        checker.public_key = key.hex()
        assert checker.verify_with_sm3(value[-64:].hex(), value[:-64] + also)
        return value[-128:-64]

    issuer = verify(h(authority["key"]), data["90"], b"")
    verify(issuer, data["93"], signed)
    verify(verify(issuer, data["9F46"], signed), dynamic, data["9F37"])


def act_as_issuer(card, cipher):
    before, use_sm = card.balance(), cipher == "sm4"
    data, signed = card.start("60", 700, use_sm)
    with open("pboc-home/bank-authorities.json") as file:
        (authority,) = [key for key in json.load(file)["authorities"] if key["index"] == data["8F"][0]]
    dynamic = objects(card.send("00880000", data["9F37"]))["80"]
    (check_sm2 if use_sm else check_rsa)(authority, data, signed, dynamic)

    card.generate("80", "8C", data)
    keys, arqc = (Sm4 if use_sm else TripleDes)(data["9F36"]), data["9F26"]
    check_cryptogram(keys, data)
    data["8A"] = b"00"
    card.send("00820000", keys.arpc(arqc, b"00") + b"00")
    card.generate("40", "8D", data)
    check_cryptogram(keys, data)
    assert data["9F27"] == b"\x40"
    for header, value in [("04DA9F79", h(f"{before + 700:012}")), ("84240002", keys.new_pin("4321"))]:
        covered = h(header) + bytes([len(value) + 4]) + data["9F36"] + arqc + value
        card.send(header, value + keys.mac("mac", covered)[:4])
        calc = f"calc script-mac --cipher {cipher} --key {MASTERS['mac']} --pan {PAN} --psn {PSN}"
        calc += f" --atc {data['9F36'].hex()} --arqc {arqc.hex()} --command {(covered[:5] + value).hex()}"
        printed = subprocess.check_output([os.environ["PBOC"], *calc.split()], text=True)
        assert h(printed) == keys.mac("mac", covered)[:4]
    assert card.balance() == before + 700
    card.start("00", 1)
    card.send("00200080", h("244321FFFFFFFFFF"))


def field(encoding, length, prefix=0, **more):
    return {"data_enc": encoding, "len_enc": "bcd", "len_type": prefix, "max_len": length, "desc": ""} | more


def digits(length, prefix=0, pad="right_pad"):
    return field("b", length, prefix, len_count="nibbles", **{pad: "0"})


SPEC = {"h": field("b", 11), "t": field("b", 2), "p": field("b", 8), "23": digits(3, pad="left_pad")}
SPEC |= {str(n): digits(size) for n, size in {3: 6, 4: 12, 11: 6, 12: 6, 13: 4, 15: 4, 22: 3, 25: 2, 26: 2, 53: 16}.items()}
SPEC |= {str(n): field("ascii", size) for n, size in {37: 12, 38: 6, 39: 2, 41: 8, 42: 15, 49: 3, 64: 8}.items()}
SPEC |= {"2": digits(19, 1), "32": digits(11, 1), "60": digits(19, 2), "61": digits(29, 2)}
SPEC |= {"52": field("b", 8), "54": field("ascii", 20, 2), "55": field("b", 255, 2), "62": field("b", 512, 2)}


class Pos:
    def __init__(self, address, master):
        host, port = address.rsplit(":", 1)
        self.line = socket.create_connection((host, int(port)), timeout=20).makefile("rwb")
        self.trace, self.mac_key = 0, None
        keys = h(self.ask("0800", {"60": "00000001003"})["62"])
        cipher = DES3.new(master, DES3.MODE_ECB)
        self.pin_key, self.mac_key = (cipher.decrypt(part) for part in (keys[:16], keys[20:28]))
        assert tools.key_check_digits(self.pin_key, 4) == keys[16:20]
        assert tools.key_check_digits(self.mac_key * 2, 4) == keys[36:]

    def mac(self, message):
        data, folded = bytes(message[11:-8]), bytes(8)
        for at in range(0, len(data), 8):
            folded = tools.xor(folded, data[at : at + 8].ljust(8, b"\0"))
        text, key = folded.hex().upper().encode(), self.mac_key * 2
        return tools.encrypt_tdes_cbc(key, bytes(8), text)[8:].hex().upper()[:8].encode()

    def ask(self, kind, fields, code="00"):
        self.trace += 1
        request = {"h": "6000010000603100320072", "t": kind, "11": f"{self.trace:06}"}
        request |= {"41": "00000042", "42": "1" * 15} | fields | ({"64": "0" * 8} if self.mac_key else {})
        message, _ = iso8583.encode(request, SPEC)
        if self.mac_key:
            message[-8:] = self.mac(message)
        self.line.write(len(message).to_bytes(2) + message)
        self.line.flush()
        message = self.line.read(int.from_bytes(self.line.read(2)))
        answer, _ = iso8583.decode(message, SPEC)
        assert not self.mac_key or message[-8:] == self.mac(message)
        assert (int(answer["t"]), answer["39"]) == (int(kind) + 10, code), answer
        return answer

    def transact(self, card, kind, fen, pin="123456", code="00"):
        data, _ = card.start(kind, fen)
        card.generate("80", "8C", data)
        sent = "9F26 9F27 9F10 9F37 9F36 95 9A 9C 9F02 5F2A 82 9F1A 9F03".split()
        block = tools.xor(h(f"06{pin}FFFFFFFF"), h(PAN[-13:-1].zfill(16)))
        fields = {"2": PAN, "3": kind + "0000", "4": f"{fen:012}", "22": "051", "23": "001", "25": "00"}
        fields |= {"26": "12", "49": "156", "53": "2600000000000000", "60": "2200000100050"}
        fields["52"] = tools.encrypt_tdes_ecb(self.pin_key, block).hex()
        fields["55"] = "".join(f"{tag}{len(data[tag]):02X}{data[tag].hex()}" for tag in sent)
        answer = self.ask("0200", fields, code)
        given, data["8A"] = objects(h(answer["55"])), code.encode()
        card.send("00820000", given["91"])
        card.generate("40", "8D", data)
        assert data["9F27"] == (b"\x40" if code == "00" else b"\0")
        if "86" in given:
            card.send(given["86"][:4].hex(), given["86"][5:])
        return answer


def act_as_pos(card, address, master):
    pos = Pos(address, h(master))
    balance = lambda: int(pos.transact(card, "31", 0)["54"][-12:])
    account, cash = balance(), card.balance()
    pos.transact(card, "00", 100)
    pos.transact(card, "00", 100, pin="654321", code="55")
    pos.transact(card, "00", account, code="51")
    trace = pos.transact(card, "00", 300)["11"]
    for _ in range(2):
        pos.ask("0400", {"2": PAN, "11": trace, "39": "98", "60": "22000001"})
    pos.ask("0400", {"2": PAN, "11": f"{pos.trace + 2:06}", "39": "98", "60": "22000001"})
    pos.transact(card, "00", 300, code="94")
    trace = pos.transact(card, "60", 500)["11"]
    pos.ask("0620", {"2": PAN, "55": "DF31052000000000", "60": "00000001951", "61": f"000001{trace}1220"})
    assert (balance(), card.balance()) == (account - 600, cash + 500)


if __name__ == "__main__":
    role, image, *rest = sys.argv[1:]
    chip = Card(image)
    {"card": act_as_issuer, "pos": act_as_pos}[role](chip, *rest)
    chip.close()
