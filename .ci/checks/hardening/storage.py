"""A full or read-only disk gives a clear error, and afterwards the books equal the card.

It mounts, so it needs a mount namespace of its own.
"""

import contextlib
import os
import re
import subprocess

from common import ask, do, run

PAGE = 4096
CARD = "--card cards/a.card"


def mount(*arguments):
    subprocess.run(["mount", *arguments], check=True)


@contextlib.contextmanager
def full(folder, free_pages):
    space = os.statvfs(folder)
    with open(f"{folder}/filler", "wb") as filler:
        filler.write(bytes(space.f_bavail * space.f_frsize - free_pages * PAGE))
    yield
    os.remove(f"{folder}/filler")


@contextlib.contextmanager
def read_only(folder):
    mount("-o", "remount,bind,ro", folder)
    yield
    mount("-o", "remount,bind,rw", folder)


def attempt(arguments):
    """Whether it was done. If not, the message must blame the storage."""
    status, said = run(arguments)
    blamed = re.search("No space left|disk is full|[Rr]ead-only", said)
    assert status == 0 or (status == 3 and blamed), (arguments, status, said)
    return status == 0


def balance():
    return ask(f"balance {CARD}")["balance_fen"]


def suffer(fault, number):
    """Gives how many commands failed."""
    do(f"pay 0.01 {CARD}")
    do("clear --export day.csv --force")
    before = balance()
    with fault:
        paid = attempt(f"pay 1 {CARD}")
        loaded = attempt(f"load 10 {CARD}")
        others = [attempt("clear day.csv"), attempt("clear")]
        issued = attempt(f"card issue purse --number {number} --out cards/{number}.card")
    do(f"recover {CARD}")
    do("clear")
    # What was reported done is done. What was not may have been, and then the books know it.
    possible = {1000 * load - 100 * pay for load in {loaded, True} for pay in {paid, True}}
    assert balance() - before in possible
    books = ask("audit --strict")
    assert (books["on_cards_fen"], books["suspense_fen"]) == (balance(), 0), books
    if not issued:
        do(f"card issue purse --number {number} --out cards/{number}.card")
    assert not [name for folder in ("home", "cards") for name in os.listdir(folder) if name[0] == "."]
    return [paid, loaded, issued, *others].count(False)


for folder in "home", "cards":
    os.mkdir(folder)
    mount("-t", "tmpfs", "-o", "size=4m,mode=700", "tmpfs", folder)
for fault in read_only("home"), full("home", 0), full("home", 2), full("home", 20):
    with fault:
        assert not attempt("init")
do("init")
do("card issue purse --number 17 --out cards/a.card")
do(f"load 50 {CARD}")

# SQLite takes eight pages for its index of the log, and then one for each page that it writes.
certain = [read_only("home"), read_only("cards"), full("cards", 0), full("home", 0)]
tight = [full("home", pages) for pages in (1, 2, 8, 10, 12, 14, 16, 18, 20, 24, 28, 64)]
failures = [suffer(fault, number) for number, fault in enumerate(certain + tight, 100)]
assert all(failures[: len(certain)]) and not failures[-1], failures
print(f"{sum(failures)} commands failed under {len(failures)} faults, and nothing was lost")
