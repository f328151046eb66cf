"""A terminal on pyserial, written from Q/CUP 019 alone, against `pboc reader serve`.

Arguments: the pboc binary, a purse that holds 100.00, a second card, a PSAM.
"""

import functools
import operator
import subprocess
import sys
import time

import serial

PBOC, PURSE, OTHER, PSAM = sys.argv[1:]
SELECT = "00A4040009A00000000386980701"


def frame(data):
    data = bytes.fromhex(data)
    lrc = functools.reduce(operator.xor, data)
    return b"\x02" + len(data).to_bytes(2, "big") + data + bytes([lrc, 0x03])


def answer(port):
    head = port.read(3)
    assert len(head) == 3, "no answer"
    whole = head + port.read(int.from_bytes(head[1:], "big") + 2)
    data = whole[3:-2].hex().upper()
    assert whole == frame(data), whole.hex()
    return data


def ask(port, command, expected="0000"):
    """Checks how the answer starts, and returns the rest."""
    port.write(frame(command))
    got = answer(port)
    assert got.startswith(expected), f"{command}: wanted {expected}, got {got}"
    return got[len(expected):]


def apdu(port, slot, command):
    response = ask(port, f"3226 {slot} {command}")
    assert response.endswith("9000"), f"{command}: {response}"
    return response[:-4]


def tell(line):
    """Gives the reader's console an order, and waits until it is carried out."""
    print(line, file=server.stdin, flush=True)
    replies = (reply for reply in server.stdout if reply.startswith(("ok", "error")))
    assert next(replies).startswith("ok"), line


def management(port):
    ask(port, "3111", "00000610EE")
    for command in ["3112", "3113 0064 02", "3114 C0", "3115 01 00001250 00008750", "3001 04"]:
        ask(port, command)
    port.baudrate = 115200
    ask(port, "3001 09", "0001")
    ask(port, "3001 03")


def slots(port):
    ask(port, "3221 00", "1002")
    tell(f"insert {OTHER}")
    ask(port, "3222 0000 00", "0000013B")
    apdu(port, "00", SELECT)
    ask(port, "3223 00")
    ask(port, "3221 00", "1004")
    tell("remove 00")


def field(port):
    tell(f"present {OTHER}")
    ask(port, "3224 0000", "3009")
    tell("remove")
    tell("remove")
    started = time.monotonic()
    ask(port, "3224 0001", "3006")
    assert time.monotonic() - started >= 1
    port.write(frame("3224 FFFF"))
    tell(f"present {PURSE}")
    assert answer(port).startswith("00000A04")
    ask(port, "3225 0000")
    ask(port, f"3226 FF {SELECT}", "3004")


def bad_input(port):
    good = frame("3221 00")
    for junk in [b"\xff\x00\x03", b"\x02\xff\xff", b"\x02\x01\x00", good[:4], good[:-2] + b"\0\3"]:
        port.write(junk)
        ask(port, "3221 00", "1002")
    for byte in good * 2:
        port.write(bytes([byte]))
    assert [answer(port), answer(port)] == ["1002", "1002"]


def torn_purchase(port):
    """Pays 2.50 with the PSAM on the same reader, loses DEBIT's answer, and recovers it (B.2)."""
    ask(port, "3222 0000 10")
    terminal = apdu(port, "10", "00B0960006")
    apdu(port, "10", "00A4000002DF01")
    ask(port, "3224 0000")
    apdu(port, "FF", SELECT)
    factor = apdu(port, "FF", "00B0950C08")
    amount, when = "000000FA", "20261220081530"
    offer = apdu(port, "FF", f"805001020B 01 {amount} {terminal} 0F")
    counter, key, random = offer[8:12], offer[18:22], offer[22:30]
    signed = apdu(port, "10", f"807000001C {random} {counter} {amount} 06 {when} {key} {factor} 08")
    tell("tear 1")
    ask(port, f"3226 FF 805401000F {signed[:8]} {when} {signed[8:]} 08", "3006")
    ask(port, "3224 0000", "3005")
    tell("present")
    ask(port, "3224 0000")
    apdu(port, "FF", SELECT)
    proof = apdu(port, "FF", f"805A000602 {int(counter, 16) + 1:04X} 08")
    apdu(port, "10", f"8072000004 {proof[:8]}")
    assert int(apdu(port, "FF", "805C000204"), 16) == 9750


def with_no_console(port):
    server.stdin.close()
    server.stdout.close()
    for _ in range(3):
        ask(port, "3112")
        ask(port, "3224 0000")


server = subprocess.Popen(
    [PBOC, "reader", "serve", "--card", PURSE, "--sam", PSAM, "--pty"],
    stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8",
)
try:
    path = server.stdout.readline().split()[-1]
    for part in [management, slots, field, bad_input, torn_purchase, with_no_console]:
        with serial.Serial(path, 57600, timeout=5) as opened:
            part(opened)
        print("passed:", part.__name__)
finally:
    server.kill()
    server.wait()
