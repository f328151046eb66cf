"""Input past a stated limit is refused by name, in little memory and time, and changes nothing."""

import contextlib
import os
import re
import socket
import struct
import subprocess
import time
import zlib

from common import SECONDS, ask, do, run, start


def refused(arguments, cause, **options):
    status, said = run(arguments, **options)
    assert status in (1, 2) and re.search(cause, said) and len(said) < 4000, (arguments, status, said[:1000])


@contextlib.contextmanager
def swollen(path):
    """The file as 4 GiB, nearly all a hole."""
    size = os.path.getsize(path)
    os.truncate(path, 4 << 30)
    yield
    assert os.path.getsize(path) == 4 << 30
    os.truncate(path, size)


def write_workbook(path, declared, flags):
    """A zip whose one part unpacks to 2 GiB. Flag 8 marks one that was written as a stream."""
    packer = zlib.compressobj(wbits=-15)
    packed = (packer.compress(b" " * (1 << 20)) + packer.flush(zlib.Z_FULL_FLUSH)) * 2048 + packer.flush()
    name = b"xl/sharedStrings.xml"
    shared = struct.pack("<5H3I2H", 20, flags, 8, 0, 33, 0, len(packed), declared, len(name), 0)
    part = b"PK\3\4" + shared + name + packed
    listing = b"PK\1\2\x14\0" + shared + bytes(14) + name
    with open(path, "wb") as file:
        file.write(part + listing + b"PK\5\6" + struct.pack("<4H2IH", 0, 0, 1, 1, len(listing), len(part), 0))


def files():
    for path, arguments in [
        ("a.card", "balance --card a.card"),
        ("home/terminal.psam", "pay 1 --card a.card"),
        ("home/journal", "pay 1 --card a.card"),
        ("home/keys.toml", "clear --check-only day.csv"),
        ("a.iterm", "iterm serve --device a.iterm --listen 127.0.0.1:0"),
    ]:
        with swollen(path):
            refused(arguments, "larger than the limit")
    for arguments in [
        "--home other init --keys /dev/zero",
        "card issue /dev/zero --number 18 --out b.card",
        "iterm change 1 --add /dev/zero",
        "clear --host http://127.0.0.1:1 --credential /dev/zero",
        "clear --host https://127.0.0.1:1 --host-ca /dev/zero",
        "host serve --listen 127.0.0.1:0 --tls-cert /dev/zero --tls-key /dev/zero",
    ]:
        refused(arguments, "larger than the limit")
    with open("/dev/zero") as endless:
        refused("apdu --card a.card", "long", stdin=endless)


def tables():
    refused("clear /dev/zero", "not a table")
    refused("card issue-roster /dev/zero --profile purse --out cards", "not a table")
    with open("day.csv") as day, open("long.csv", "w") as long:
        long.write(day.readline() + "1" * 65_537 + "\n" + day.readline())
    refused("clear --check-only long.csv", r"longer than 65536 bytes\n1 accepted")
    for declared, flags, cause in [(2 << 30, 0, "1 GiB"), (2 << 30, 8, "1 GiB"), (1000, 0, "cannot be read")]:
        write_workbook("large.xlsx", declared, flags)
        refused("clear large.xlsx", cause)


def server():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        address = spare.getsockname()
    with open("home/terminal.credential") as file:
        token = file.read().strip()

    def status(headers, body=""):
        with socket.create_connection(address, SECONDS) as link:
            link.sendall(f"POST /v1/purse/records HTTP/1.1\r\nHost: test\r\n{headers}\r\n\r\n{body}".encode())
            return int(link.recv(64).split()[1])

    quiet = dict(stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    with start(f"host serve --listen 127.0.0.1:{address[1]}", **quiet) as process:
        try:
            for _ in range(20 * SECONDS):
                with contextlib.suppress(ConnectionRefusedError), socket.create_connection(address):
                    break
                time.sleep(0.05)
            usual = f"Authorization: Bearer {token}\r\nContent-Type: application/json\r\nContent-Length: "
            assert status(usual + str((1 << 20) + 1)) == 413
            assert status("Padding: " + "x" * (16 << 10)) == 431
            assert status(usual + "100000", "[" * 100_000) == 400
            assert ask(f"clear --host http://127.0.0.1:{address[1]}")["accepted"] == 1
        finally:
            process.terminate()


do("init")
do("card issue purse --number 17 --out a.card")
do("iterm issue --suite sm2 --out a.iterm")
do("load 10 --card a.card")
do("pay 1 --card a.card")
do("clear --export day.csv")
files()
tables()
server()
assert ask("audit --strict")["on_cards_fen"] == ask("balance --card a.card")["balance_fen"] == 900
print("each limit holds")
