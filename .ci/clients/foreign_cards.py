"""Takes cards that pboc did not make from their registration to a clean audit, by the command line.

Usage: foreign_cards.py PBOC FOLDER

Most of the habits are those of the wallet in github.com/klks/fmcos-python, one at a time.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from foreign_chips import DEPOSIT, ISSUER, MASTERS, PURSE, SERIAL, Card, Habits, Psam, served

PBOC, FOLDER = sys.argv[1], Path(sys.argv[2])
NUMBER = SERIAL.hex()
CREDIT_FOR_LOAD, DEBIT_FOR_PURCHASE = 0x52, 0x54
DECLINED, UNKNOWN = 1, 3


@dataclass(frozen=True)
class Variant:
    title: str
    habits: Habits
    learn_flags: str = ""
    # The default type serves it, so none is added.
    is_usual: bool = False
    has_foreign_psam: bool = False


OWN_NAME = b"walletTest"
TWO_LEVELS = Habits(factors=(ISSUER, SERIAL[2:]))
CITY_FACTOR = ISSUER[2:4] + bytes.fromhex("FF0000000000")
VARIANTS = [
    Variant("the usual habits", Habits()),
    Variant("a name of its own", Habits(name=OWN_NAME), is_usual=True),
    Variant(
        "a name and an identifier of its own",
        Habits(name=OWN_NAME, identifier=b"\x3f\x07"),
        learn_flags=f"--aid {OWN_NAME.hex()}",
    ),
    Variant("no file 15 in the FCI", Habits(fci_has_file_15=False)),
    Variant("its number in file 05", Habits(number_in="05"), learn_flags=f"--serial {NUMBER}"),
    Variant("its number in no file", Habits(number_in="no file")),
    Variant("dates of zeros", Habits(dates=bytes(8))),
    Variant("key index 00", Habits(key_index=0x00)),
    Variant("key version 00 and algorithm 01", Habits(key_version=0x00, algorithm=0x01)),
    Variant("the masters themselves", Habits(factors=())),
    Variant("two levels", TWO_LEVELS),
    Variant("two levels, and a foreign PSAM", TWO_LEVELS, has_foreign_psam=True),
    Variant("City Union's factor", Habits(factors=(CITY_FACTOR, SERIAL[2:]))),
    Variant("session keys", Habits(uses_session_keys=True)),
    Variant("no PIN", Habits(has_pin=False)),
    Variant("no log", Habits(log_records=0)),
    Variant("counters from before", Habits(counts_before=True)),
    Variant("a deposit with its own log", Habits(has_deposit=True, log_records=5)),
    Variant(
        "every habit of fmcos-python's wallet",
        Habits(
            name=OWN_NAME,
            number_in="no file",
            key_index=0x00,
            key_version=0x00,
            algorithm=0x01,
            factors=(),
            has_deposit=True,
            log_records=5,
        ),
    ),
]


def run(folder: Path, line: str, status: int = 0) -> str:
    command = [PBOC, *line.split()]
    ran = subprocess.run(
        command, cwd=folder, input="", capture_output=True, text=True, timeout=20, check=False
    )
    assert ran.returncode == status, f"pboc {line}: {ran.returncode}\n{ran.stdout}{ran.stderr}"
    return ran.stdout


@contextmanager
def host_served(folder: Path) -> Iterator[str]:
    command = [PBOC, "host", "serve", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as server:
        try:
            assert server.stdout
            yield "http://" + server.stdout.readline().split()[-1].removeprefix("http://")
        finally:
            server.kill()


class Scheme:
    """A new scheme with the cards' masters, a till with no network, and one card."""

    def __init__(self, folder: Path, variant: Variant, stack: ExitStack) -> None:
        self.folder, self.variant, self.habits = folder, variant, variant.habits
        self.card = Card(variant.habits)
        self.psam = Psam(bytes.fromhex("000000000777"))
        self.opening = sum(account.balance for account in self.card.accounts.values())
        self.loaded = self.spent = 0

        keys = "".join(f'{name} = "{key.hex()}"\n' for name, key in MASTERS.items())
        (folder / "masters.toml").write_text(f"[purse]\n{keys}")
        self.pboc("init --keys masters.toml")
        # The till is older than the type, so only a fetch can tell it.
        self.pboc("terminal add 2001 --out till")
        self.host = stack.enter_context(host_served(folder))
        self.reader = f"--card {stack.enter_context(served(self.card))}"
        self.tap = self.reader
        if variant.habits.number_in == "no file":
            self.tap += f" --serial {NUMBER}"
        self.pin = "--pin 123456" if variant.habits.has_pin else ""
        self.sam = ""
        if variant.has_foreign_psam:
            self.pboc("terminal add 777")
            self.sam = f"--sam {stack.enter_context(served(self.psam))}"

    def pboc(self, line: str, status: int = 0) -> str:
        return run(self.folder, line, status)

    def json(self, line: str, status: int = 0) -> Any:
        return json.loads(self.pboc(f"{line} --json", status))

    def add_type(self, name: str, text: str) -> None:
        (self.folder / f"{name}.toml").write_text(text)
        self.pboc(f"card type add {name} {name}.toml")

    def fetch_at_till(self) -> None:
        self.pboc(f"--home till hotlist fetch --host {self.host}")

    def pay_at_till(self, status: int = 0) -> Any:
        return self.json(f"--home till pay 1.50 {self.tap} {self.sam}", status)

    def check_card(self) -> None:
        held = sum(account.balance for account in self.card.accounts.values())
        assert held == self.opening + self.loaded - self.spent, held

    def register(self) -> None:
        if not self.variant.is_usual:
            flags = f"{self.tap} {self.pin} {self.variant.learn_flags}"
            self.add_type("learnt", self.pboc(f"card type learn {flags}"))
        given = NUMBER if self.habits.number_in == "no file" else ""
        registered = self.json(f"card register {given} {self.reader} {self.pin}")
        assert registered["serial"] == NUMBER, registered
        assert registered["type"] == ("default" if self.variant.is_usual else "learnt"), registered
        purse = registered["openings"][0]
        state = purse["balance_fen"], purse["online_counter"], purse["offline_counter"]
        assert state == (4200, 3, 11), purse
        assert (self.card.accounts[PURSE].online, self.card.accounts[PURSE].offline) == (3, 11)
        self.check_card()

    def correct_the_secure_messaging(self) -> None:
        """Learning cannot know it. The card refuses one MAC, and is not sent that again."""
        for _ in range(3):
            self.pboc(f"block {self.tap}", DECLINED)
        assert self.card.wrong_macs == 1
        self.card.wrong_macs = 0
        self.add_type("written", 'format = 1\nsecure_messaging = "session-key"\n')
        self.pboc(f"card type assign written {NUMBER}")

    def load_and_pay(self) -> None:
        load = f"load 10 {self.tap} {self.pin}"
        self.pboc(load)
        self.card.leaves_at = CREDIT_FOR_LOAD
        self.pboc(load, UNKNOWN)
        self.pboc(load)
        self.loaded += 2000

        self.pboc(f"pay 2 {self.tap}")
        self.card.leaves_at = DEBIT_FOR_PURCHASE
        self.pboc(f"pay 3 {self.tap}", UNKNOWN)
        self.pboc(f"recover {self.tap}")
        self.spent += 500
        if DEPOSIT in self.card.accounts:
            self.pboc(f"pay 4 --app deposit {self.tap} {self.pin}")
            self.spent += 400
        self.check_card()

    def pay_offline(self) -> None:
        self.fetch_at_till()
        self.pay_at_till()
        self.card.leaves_at = DEBIT_FOR_PURCHASE
        self.pay_at_till(UNKNOWN)
        self.pay_at_till()
        self.spent += 300
        self.check_card()

    def lose_and_find(self) -> None:
        self.pboc(f"hotlist add {NUMBER}")
        self.fetch_at_till()
        self.pay_at_till(DECLINED)
        assert self.card.is_blocked
        self.pboc(f"hotlist remove {NUMBER}")
        self.fetch_at_till()
        assert self.pay_at_till(DECLINED)["code"] == "blocked"
        # FMCOS shows no number while it is blocked, and none may be guessed.
        self.pboc(f"unblock {self.reader}", DECLINED)
        self.pboc(f"unblock {self.reader} --serial {NUMBER}")
        self.pay_at_till()
        self.spent += 150
        self.check_card()

    def settle(self) -> None:
        assert self.json("clear")["rejected"] == 0
        self.pboc("--home till clear --export day.csv")
        cleared = self.json("clear day.csv")
        assert (cleared["accepted"], cleared["accepted_fen"]) == (3, 450), cleared
        audit = self.json("audit --strict")
        books = [audit[f"{name}_fen"] for name in ("opening", "loaded", "spent", "on_cards")]
        left = self.opening + self.loaded - self.spent
        assert books == [self.opening, self.loaded, self.spent, left], audit

    def check_no_harm(self) -> None:
        assert (self.card.wrong_macs, self.card.wrong_pins, self.psam.wrong_mac2s) == (0, 0, 0)
        assert self.psam.counter == (503 if self.variant.has_foreign_psam else 500)
        if self.habits.has_pin:
            self.pboc(f"card type learn {self.tap} {self.variant.learn_flags} --pin 9999", DECLINED)
            assert self.card.wrong_pins == 1


def main() -> None:
    for index, variant in enumerate(VARIANTS):
        print(f"A card with {variant.title}", flush=True)
        folder = FOLDER / str(index)
        folder.mkdir()
        with ExitStack() as stack:
            scheme = Scheme(folder, variant, stack)
            scheme.register()
            if variant.habits.uses_session_keys:
                scheme.correct_the_secure_messaging()
            scheme.load_and_pay()
            scheme.pay_offline()
            scheme.lose_and_find()
            scheme.settle()
            scheme.check_no_harm()


main()
