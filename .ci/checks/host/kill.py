"""Drives two `pboc host serve` on one ledger, and kills them, and the database, under load.

Usage: kill.py PBOC FOLDER [DATABASE_URL RESTART_COMMAND...]

The cards are computed here with PyCryptodome, so this client shares no code with pboc. It sends
each request to both servers at once, and never again after one has acknowledged it. So the final
audit is right only if nothing acknowledged was lost and nothing was paid twice. Every request and
answer is also held against the server's own OpenAPI description.
"""

import http.client
import json
import os
import signal
import sqlite3
import struct
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import jsonschema
import openapi_spec_validator
from Crypto.Cipher import DES, DES3
from prometheus_client.parser import text_string_to_metric_families

PBOC, FOLDER, DATABASE, RESTART = sys.argv[1], sys.argv[2], sys.argv[3:4], sys.argv[4:]
MASTERS = {"load": "101112131415161718191A1B1C1D1E2F", "tac": "404142434445464748494A4B4C4D4E5F"}
TERMINAL, AT = "000000000123", "20261220081530"
CARDS, ROUNDS, KILLS, LOAD, PRICE, FILE_ROWS = 8, 40, 6, 300, 125, 60_000
DEADLINE = time.monotonic() + 90


def command(*arguments):
    return [PBOC, "--home", f"{FOLDER}/home", "--json", *arguments]


def pboc(*arguments):
    return json.loads(subprocess.run(command(*arguments), check=True, stdout=subprocess.PIPE).stdout)


def wait_until(condition):
    while not condition():
        assert time.monotonic() < DEADLINE, "out of time"
        time.sleep(0.005)


def mac(key, data):
    padded = data + b"\x80" + bytes(7 - len(data) % 8)
    return DES.new(key, DES.MODE_CBC, bytes(8)).encrypt(padded)[-8:-4].hex().upper()


class Card:
    def __init__(self, number):
        self.serial = f"{number:020}"
        factor = bytes.fromhex(self.serial)[2:]
        both = factor + bytes(byte ^ 0xFF for byte in factor)
        load, tac = (DES3.new(bytes.fromhex(key), DES3.MODE_ECB).encrypt(both) for key in MASTERS.values())
        self.load_key, self.tac_key = load, bytes(a ^ b for a, b in zip(tac[:8], tac[8:]))

    def load(self, counter):
        balance, random = counter * (LOAD - PRICE), os.urandom(4)
        session = DES3.new(self.load_key, DES3.MODE_ECB).encrypt(random + struct.pack(">HH", counter, 0x8000))
        terms = struct.pack(">IB", LOAD, 2) + bytes.fromhex(TERMINAL)
        request = dict(
            serial=self.serial, key_version="01", cipher="3des", type="02", amount_fen=LOAD, terminal=TERMINAL,
            balance_fen=balance, limit_fen=0, counter=counter, random=random.hex(),
            mac1=mac(session, struct.pack(">I", balance) + terms),
        )
        approval, *others = race("authorisations", request)
        assert all(other == approval for other in others), "two approvals of one request"
        approved = terms + bytes.fromhex(approval["at"])
        assert approval["mac2"] == mac(session, approved)
        proof = mac(self.tac_key, struct.pack(">IH", balance + LOAD, counter) + approved)
        race("reports", dict(about="online", request=request, outcome=dict(result="done", proof=proof)))

    def tac(self, counter):
        covered = struct.pack(">IB6sI7s", PRICE, 6, bytes.fromhex(TERMINAL), counter, bytes.fromhex(AT))
        return mac(self.tac_key, covered)

    def pay(self, counter):
        record = dict(
            serial=self.serial, counter=counter, type="06", amount_fen=PRICE, terminal=TERMINAL,
            terminal_counter=counter, at=AT, tac=self.tac(counter),
        )
        verdicts = [answer["verdicts"][0]["verdict"] for answer in race("records", dict(records=[record]))]
        assert verdicts.count("accepted") <= 1 and "rejected" not in verdicts, verdicts


class Server:
    def start(self):
        with open(f"{FOLDER}/log", "a") as log:
            serve = command("host", "serve", "--listen", "127.0.0.1:0", "--rate", "100000")
            self.process = subprocess.Popen(serve, stdout=subprocess.PIPE, stderr=log, text=True)
        started.append(self.process)
        self.address = self.process.stdout.readline().removeprefix("listening on ").strip()
        assert self.address, "the server did not start"
        return self

    def ask(self, method, path, body=None, token=None):
        """The answer's text, or None if it is not known what the server did."""
        connection = http.client.HTTPConnection(self.address, timeout=20)
        try:
            connection.request(method, path, body and json.dumps(body), {"Authorization": f"Bearer {token or TOKEN}"})
            response = connection.getresponse()
            text = response.read().decode()
        except (OSError, http.client.HTTPException):
            unanswered.append(path)
            return None
        finally:
            connection.close()
        assert response.status in (200, 429, 503), text
        return text if response.status == 200 else None


def conform(value, described):
    schema = {**described["content"]["application/json"]["schema"], "components": API["components"]}
    jsonschema.Draft202012Validator(schema).validate(value)
    return value


def race(name, body):
    path = f"/v1/purse/{name}"
    operation, answers = API["paths"][path]["post"], []
    conform(body, operation["requestBody"])

    def acknowledged():
        answers.extend(filter(None, racers.map(lambda server: server.ask("POST", path, body), servers)))
        return answers

    wait_until(acknowledged)
    return [conform(json.loads(answer), operation["responses"]["200"]) for answer in answers]


def live(card):
    for counter in range(ROUNDS):
        card.load(counter)
        card.pay(counter)
        rounds.append(counter)


def kill_under_load(cards):
    with ThreadPoolExecutor(CARDS) as pool:
        lives = [pool.submit(live, card) for card in cards]
        for kill in range(1, KILLS + 1):
            due = kill * CARDS * ROUNDS // (KILLS + 2)
            wait_until(lambda: len(rounds) >= due or any(life.done() and life.result() for life in lives))
            if kill == KILLS // 2 and RESTART:
                subprocess.run(RESTART, check=True)
            # Now one server, now both.
            victims = servers[: kill % 2 + 1]
            for server in victims:
                server.process.kill()
            for server in victims:
                server.process.wait()
                server.start()
        for life in lives:
            life.result()
    assert unanswered, "no kill met a request"
    audit = pboc("audit", "--strict")
    assert (audit["loaded_fen"], audit["spent_fen"]) == (len(rounds) * LOAD, len(rounds) * PRICE), audit
    print(f"{len(rounds)} loads and purchases, {KILLS} kills, {len(unanswered)} requests unanswered: the books agree")


def check_queries(card):
    operator = pboc("credential", "issue", "--role", "operator")["token"]
    pboc("account", "open", "S1")
    pboc("account", "fund", "S1", "1")
    pboc("card", "issue", "ecard", "--number", "990001", "--employee-id", "E1", "--out", f"{FOLDER}/staff.card")
    names = dict(serial=card.serial, id="S1", enterprise="000000000001", employee="E1")
    for path, operations in API["paths"].items():
        for method, operation in operations.items():
            if method != "post" and path != "/metrics":
                body = conform({"locked": True}, operation["requestBody"]) if path.endswith("/lock") else None
                answer = servers[0].ask(method.upper(), path.format(**names), body, token=operator)
                conform(json.loads(answer), operation["responses"]["200"])
    families = {family.type for family in text_string_to_metric_families(servers[0].ask("GET", "/metrics"))}
    assert families == {"counter", "histogram"}, families


def check_shutdown():
    for server in servers:
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(20) == 0
    with open(f"{FOLDER}/log") as log:
        text = log.read()
    assert any(json.loads(line).get("route") == "/v1/audit" for line in text.splitlines())
    assert not any(secret in text for secret in [TOKEN[5:], *MASTERS.values()])


def kill_a_clearing_run():
    """SQLite only, whose file shows at once that the first batch has been paid."""
    card, path = Card(99), f"{FOLDER}/rows.csv"
    with open(path, "w") as file:
        print("serial,counter,type,amount_fen,terminal,terminal_counter,date,time,tac", file=file)
        for n in range(FILE_ROWS):
            print(f"{card.serial},{n},06,{PRICE},{TERMINAL},{n},{AT[:8]},{AT[8:]},{card.tac(n)}", file=file)
    ledger = sqlite3.connect(f"{FOLDER}/home/ledger.sqlite")
    run = subprocess.Popen(command("clear", path), stdout=subprocess.DEVNULL)
    started.append(run)
    wait_until(lambda: ledger.execute("SELECT 1 FROM batches WHERE source LIKE '%rows.csv'").fetchall())
    run.kill()
    run.wait()
    ledger.close()
    again = pboc("clear", path)
    assert 0 < again["duplicate"] < FILE_ROWS == again["accepted"] + again["duplicate"], again
    assert pboc("audit")["spent_fen"] == (len(rounds) + FILE_ROWS) * PRICE
    print(f"a clearing run killed after {again['duplicate']} of {FILE_ROWS} rows was finished by the next")


started, unanswered, rounds = [], [], []
with open(f"{FOLDER}/keys.toml", "w") as keys:
    keys.write("[purse]\n" + "".join(f'{name} = "{key}"\n' for name, key in MASTERS.items()))
pboc("init", "--keys", keys.name, *(f"--db={url}" for url in DATABASE))
pboc("terminal", "add", TERMINAL)
TOKEN = pboc("credential", "issue", "--terminal", TERMINAL)["token"]
cards = [Card(number + 1) for number in range(CARDS)]
for card in cards:
    pboc("card", "register", card.serial)
try:
    servers = [Server().start(), Server().start()]
    API = json.loads(servers[0].ask("GET", "/openapi.json"))
    openapi_spec_validator.validate(API)
    with ThreadPoolExecutor(2 * CARDS) as racers:
        kill_under_load(cards)
    check_queries(cards[0])
    check_shutdown()
    if not DATABASE:
        kill_a_clearing_run()
finally:
    for process in started:
        process.kill()
