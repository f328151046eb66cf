"""Reads a purse through pyscard. Arguments: the reader's name, the balance in fen."""

import sys
import time

from smartcard.ATR import ATR
from smartcard.System import readers

name, balance = sys.argv[1], int(sys.argv[2])
card = next(reader for reader in readers() if str(reader) == name).createConnection()
card.connect()


def send(command):
    data, sw1, sw2 = card.transmit(list(bytes.fromhex(command)))
    return bytes(data), f"{sw1:02X}{sw2:02X}"


atr = ATR(card.getATR())
assert atr.isT1Supported() and atr.checksumOK, card.getATR()

fci, status = send("00A4040009A0000000038698070100")
assert status == "9000" and fci[0] == 0x6F, (fci, status)
# pcscd polls for presence every 400 ms, and the selection must outlive that.
time.sleep(1)
assert send("805C000204") == (balance.to_bytes(4, "big"), "9000")
assert send("00A4040005A000000099") == (b"", "6A82")

card.reconnect()
assert send("805C000204")[1] != "9000", "a reset must end the selection"
