"""Both ends of a card over TCP, on the standard library alone.

Usage: tcp_card.py PBOC CARD PSAM, where CARD is a purse that holds 100.00.
"""

import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

PBOC, CARD, PSAM = sys.argv[1:]
SELECT_PURSE = "00A4040009A00000000386980701"
Ask = Callable[[str], str]


@contextmanager
def served(image: str, *flags: str) -> Iterator[int]:
    """Gives the port of a server, and kills the server afterwards."""
    command = [PBOC, "card", "serve", "--card", image, "--listen", "0", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            yield int(server.stdout.readline().removeprefix("listening on 127.0.0.1:"))
        finally:
            server.kill()


@contextmanager
def connected(port: int) -> Iterator[Ask]:
    with socket.create_connection(("127.0.0.1", port), 10) as link, link.makefile() as answers:

        def ask(line: str) -> str:
            link.sendall(f"{line}\r\n".encode())
            return answers.readline().removesuffix("\n")

        yield ask


def data(answer: str) -> str:
    assert answer.endswith("9000") and answer == answer.upper(), answer
    return answer[:-4]


def debit(card: Ask, psam: Ask) -> str:
    """Charges 2.50, and gives the card's answer to DEBIT FOR PURCHASE."""
    amount, time = "000000fa", "20260101120000"
    assert psam("reset").startswith("3B")
    terminal = data(psam("00 b0 96 00 06"))
    data(psam("00 a4 00 00 02 df01"))
    data(card(SELECT_PURSE))
    state = data(card(f"80 50 01 02 0b 01 {amount} {terminal} 0f"))
    counter, key, random = state[8:12], state[18:22], state[22:30]
    terms = f"{random} {counter} {amount} 06 {time} {key} {17:016}"
    begun = data(psam(f"80 70 00 00 1c {terms} 08"))
    return card(f"80 54 01 00 0f {begun[:8]} {time} {begun[8:]} 08")


def our_card_serves_a_python_terminal() -> None:
    with served(PSAM) as psam_port, connected(psam_port) as psam:
        with served(CARD, "--tear-at", "3") as port:
            with connected(port) as card:
                assert debit(card, psam).startswith("!")
                assert card("805C000204").startswith("!")
            with connected(port) as card:
                # A new connection has powered the card afresh, so no application is selected.
                assert card("805C000204") == "6985"
                assert card("not hex").startswith("!")
                data(card(SELECT_PURSE))
                assert int(data(card("805C000204")), 16) == 9750
                mac2 = data(debit(card, psam))[8:]
        data(psam(f"80 72 00 00 04 {mac2}"))


def run_against(answers: dict[str, str], *words: str) -> tuple[int, str]:
    """Runs a command of ours on a card that knows only these answers."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(10)
        command = [PBOC, *words, "--card", f"tcp:127.0.0.1:{listener.getsockname()[1]}"]
        ours = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        with listener.accept()[0] as link, link.makefile() as lines:
            for line in lines:
                known = (answer for start, answer in answers.items() if line.startswith(start))
                link.sendall(f"{next(known, '6a 82')}\r\n".encode())
    output = ours.communicate(timeout=10)[0].decode()
    return ours.returncode, output


def our_terminal_reads_a_python_card() -> None:
    answers = {"reset": "3b 00", SELECT_PURSE: "90 00", "805C0002": "00 00 04 d2 90 00"}
    answers["00B095"] = f"{1:016} 02 01 {17:020} 20260101 20991231 0000 9000"
    status, output = run_against(answers, "balance")
    assert status == 0 and "12.34" in output, output
    status, output = run_against(answers | {"805C0002": "! gone"}, "balance")
    assert status == 3 and "did not answer" in output, output


our_card_serves_a_python_terminal()
our_terminal_reads_a_python_card()
