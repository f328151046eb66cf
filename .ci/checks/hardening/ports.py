"""Each server keeps its stated limits on loopback, in little memory, and goes on serving afterwards.

A wait is checked to last at least its stated time, and to end. So a slow machine fails nothing.
"""

import contextlib
import http.client
import json
import os
import re
import resource
import select
import socket
import sqlite3
import struct
import subprocess
import time
import tty
from concurrent.futures import ThreadPoolExecutor

from common import MEMORY, SECONDS, ask, do, run, start

STRANGER = "pboc_" + "0" * 64
UPLOAD = "/v1/purse/records"
NOTHING = '{"records": []}'
RECORD = dict(serial="00" * 10, counter=1, type="06", amount_fen=1, terminal="000000000001", terminal_counter=1)
RECORD.update(at="20261220081530", tac="00000000")
# Message 0820 with fields 41 and 60: an echo test from terminal 1.
ECHO = bytes.fromhex("6000010002 603100320072 0820 0000000000800010 3030303030303031 0011 000000013010")


@contextlib.contextmanager
def serving(arguments, ports=1):
    """Gives the process and where it listens. The cap counts threads' stacks, used or not."""
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    with start(arguments, memory=4 * MEMORY, **pipes) as process:
        try:
            places = []
            while len(places) < ports:
                places += re.findall(r"(?<=127\.0\.0\.1:)\d+|/dev/\S+", next(process.stdout))
            yield process, *places
            with open(f"/proc/{process.pid}/status") as status:
                peak = int(re.search(r"VmHWM:\s*(\d+)", status.read())[1]) << 10
            assert peak < MEMORY, (arguments, peak)
        finally:
            process.kill()


def connect(port, greeting=b""):
    link = socket.create_connection(("127.0.0.1", int(port)), SECONDS)
    with contextlib.suppress(ConnectionError):
        link.sendall(greeting)
    return link


def read(link, count):
    """Fewer bytes only if the server has closed."""
    got = b""
    with contextlib.suppress(ConnectionError):
        while len(got) < count and (more := link.recv(count - len(got))):
            got += more
    return got


def framed(message):
    return struct.pack(">H", len(message)) + message


def unframed(link):
    return read(link, int.from_bytes(read(link, 2), "big"))


def await_close(link, since, patience):
    """Reads nothing, so a server that is writing stays blocked."""
    waiting = select.poll()
    waiting.register(link, select.POLLRDHUP)
    assert waiting.poll(SECONDS * 1000), "the connection stays open"
    assert time.monotonic() - since >= patience - 0.1


def request(token, length, body="", path=UPLOAD):
    headers = f"Authorization: Bearer {token}\r\nContent-Length: {length}"
    return f"POST {path} HTTP/1.1\r\nHost: test\r\n{headers}\r\n\r\n{body}".encode()


def status_of(link):
    return int(read(link, 12).split()[1])


def post(client, path, body, **headers):
    client.request("POST", path, body, {"Content-Type": "application/json", **headers})
    answer = client.getresponse()
    return answer.status, answer.read().decode()


def client_of(port):
    return http.client.HTTPConnection("127.0.0.1", int(port), timeout=SECONDS)


def host_sizes():
    with serving("host serve --listen 127.0.0.1:0") as (_, port):
        assert status_of(connect(port, request(TOKEN, (1 << 20) + 1))) == 413
        chunked = request(TOKEN, 0).replace(b"Content-Length: 0", b"Transfer-Encoding: chunked")
        assert status_of(connect(port, chunked + b"100001\r\n" + bytes((1 << 20) + 1))) == 413
        assert status_of(connect(port, request("x" * (16 << 10), 0))) == 431
        assert status_of(connect(port, request(TOKEN, 100_000, "[" * 100_000))) == 400
        assert status_of(connect(port, request(TOKEN, 1 << 20, NOTHING.ljust(1 << 20)))) == 200
        for count, expected in (1000, 200), (1001, 400):
            body = json.dumps({"records": [RECORD] * count})
            status, said = post(client_of(port), UPLOAD, body, Authorization=f"Bearer {TOKEN}")
            assert status == expected and (status == 200 or "at most 1000" in said), said[:200]


def host_strangers():
    """Their bodies together are more than the cap. They come slowly enough to be let in."""
    with serving("host serve --listen 127.0.0.1:0") as (_, port):
        greeting, links = request(STRANGER, 1 << 20, " " * ((1 << 20) - 1)), []
        for _ in range(300):
            links.append(connect(port, greeting))
            time.sleep(0.01)
        links[-1].sendall(b" ")
        assert status_of(links[-1]) == 401


def host_rates():
    with serving("host serve --listen 127.0.0.1:0 --rate 5") as (_, port):
        for token, rate, usual in (TOKEN, 5, 200), (STRANGER, 100, 401):
            since = time.monotonic()
            statuses = [status_of(connect(port, request(token, 15, NOTHING))) for _ in range(6 * rate)]
            # A second's worth may come in a burst. The first request is a stranger's.
            assert rate <= statuses.count(usual) <= rate * (1 + time.monotonic() - since) + 1, statuses
            assert set(statuses) <= {usual, 429}


def host_connections():
    """Both ports are full at once, which takes more descriptors than a process starts with."""
    with serving("host serve --listen 127.0.0.1:0 --pos 127.0.0.1:0", ports=2) as (_, port, pos):
        tills = [connect(pos, framed(ECHO))]
        while unframed(tills[-1]):
            tills.append(connect(pos, framed(ECHO)))
            assert len(tills) <= 257
        assert len(tills) == 257
        since = time.monotonic()
        idle = [connect(port) for _ in range(897)]
        slow_headers, slow_body = connect(port, b"GET /health HTTP/1.1\r\n"), connect(port, request(TOKEN, 9, "{"))
        deaf = connect(port, b"GET /openapi.json HTTP/1.1\r\nHost: test\r\n\r\n" * 1000)
        assert read(connect(port, b"GET /health HTTP/1.1\r\nHost: test\r\n\r\n"), 1) == b""
        for link in deaf, slow_headers, slow_body, *idle:
            await_close(link, since, 15)
        assert status_of(slow_body) == 408
        assert status_of(connect(port, request(TOKEN, 15, NOTHING))) == 200


def pos_sizes():
    with serving("host serve --listen 127.0.0.1:0 --pos 127.0.0.1:0", ports=2) as (_, _, pos):
        # The first is closed on its length alone.
        for message in struct.pack(">H", 4097), framed(bytes(4096)), framed(b"no request"):
            since = time.monotonic()
            assert read(connect(pos, message), 1) == b"" and time.monotonic() - since < 55
        assert unframed(connect(pos, framed(b"") + framed(ECHO)))[11:13] == b"\x08\x30"


def ledger_wait():
    do("--home busy init")
    with contextlib.closing(sqlite3.connect("busy/ledger.sqlite", isolation_level=None)) as ledger:
        ledger.execute("BEGIN IMMEDIATE")
        since = time.monotonic()
        status, said = run("--home busy merchant add shop")
        assert status == 3 and "locked" in said and time.monotonic() - since >= 29.9, (status, said)
    do("--home busy merchant add shop")


def centre():
    order, hello = framed(b'{"order": "ecash"}'), bytes.fromhex("007E25000021")
    with serving("iterm centre --listen 127.0.0.1:0") as (_, port):
        since, relays = time.monotonic(), []
        for _ in range(256):
            relays.append(connect(port, order))
            assert unframed(relays[-1]) == hello
        assert unframed(connect(port, order)) == b""
        for relay in relays:
            await_close(relay, since, 10)
            assert b'"failed"' in unframed(relay)
        # The length alone ends the visit.
        relay = connect(port, order + struct.pack(">H", 4097))
        assert unframed(relay) == hello and b"invalid data" in unframed(relay)


def internet_terminal():
    def message(kind, data, length=None):
        return struct.pack("<BI5x", kind, len(data) if length is None else length) + data

    def send(apdu):
        link.sendall(message(0x6F, apdu))
        while (header := read(link, 10))[7] & 0xC0 == 0x80:
            pass
        return read(link, struct.unpack("<I", header[1:5])[0])[-2:].hex()

    do("iterm issue --suite sm2 --out a.iterm")
    with serving("iterm serve --device a.iterm --listen 127.0.0.1:0") as (_, port):
        for length in 262, 0xFFFFFFFF:
            assert read(connect(port, message(0x6F, b"", length)), 11)[7:] == b"\x40\x01\x00"
        link = connect(port, message(0x62, b""))
        read(link, 22)
        assert send(bytes([0x7E, 0x10, 0, 0, 255]) + bytes(256)) != ""
        # Of a certificate's body, 4,096 bytes are taken.
        assert send(bytes.fromhex("7E25000000")) == "9000"
        piece = lambda flags, size: bytes([0x7E, 0x26, 0, 1, size + 2, flags, 0]) + bytes(size)
        taken = [send(piece(0 if index else 0x80, 128)) for index in range(32)]
        assert taken == ["9000"] * 32 and send(piece(0, 1)) == "6700", taken
        shown = [send(bytes([0x7E, 0x13, row, column, 1]) + b"x") for row, column in ((4, 31), (5, 0), (1, 32))]
        assert shown[0] == "9000" and "9000" not in shown[1:], shown


def reader():
    def frame(data):
        check = 0
        for byte in data:
            check ^= byte
        return b"\2" + framed(data) + bytes([check, 3])

    with serving("reader serve --pty") as (process, path):
        line = os.open(path, os.O_RDWR | os.O_NOCTTY)
        tty.setraw(line)
        # Noise and a frame of 513 bytes, and then the version is asked until the noise has passed.
        with open(line, "wb", closefd=False) as out:
            out.write(b"\xFF" * 65_536 + frame(b"\x31\x11" + b"\xFF" * 506))
        heard, deadline = b"", time.monotonic() + SECONDS
        while not re.search(rb"(?s)\x02\x00[\x10-\xFF]\x00\x00", heard):
            assert time.monotonic() < deadline, heard
            os.write(line, frame(b"\x31\x11"))
            while select.select([line], [], [], 0.5)[0]:
                heard += os.read(line, 4096)
        process.stdin.write("x" * (8 << 20) + "\nstatus\n")
        process.stdin.flush()
        replies = (said for said in process.stdout if said.startswith(("ok", "error")))
        assert "too long" in next(replies) and next(replies).startswith("ok")


def lab():
    def decode(log):
        status, said = post(client_of(port), "/api", json.dumps({"action": "decode", "log": log}))
        assert status == 200, said
        return json.loads(said)

    with serving("--home lab lab --listen 127.0.0.1:0") as (_, port):
        own = f"POST /api HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nContent-Type: application/json\r\n"
        assert status_of(connect(port, f"{own}Content-Length: {5 << 20}\r\n\r\n".encode() + bytes(5 << 20))) == 413
        for foreign in {"Host": "example.test"}, {"Origin": "http://example.test"}:
            assert post(client_of(port), "/api", '{"action": "cards"}', **foreign)[0] == 403
        exchange = "805C000204\n000004E29000\n"
        assert "pboc decode" in decode(exchange * 150_000)["problem"]["message"]
        assert len(decode(exchange * 1000)["exchanges"]) == 1000


resource.setrlimit(resource.RLIMIT_NOFILE, (4096, 4096))
do("init")
with open("home/terminal.credential") as file:
    TOKEN = file.read().strip()

with ThreadPoolExecutor() as pool:
    waits = [pool.submit(check) for check in (ledger_wait, host_connections, centre)]
    for check in host_sizes, host_strangers, host_rates, pos_sizes, internet_terminal, reader, lab:
        check()
    for wait in waits:
        wait.result()
assert ask("audit")["balanced"]
print("each limit on a port holds")
