"""Runs commands with `--json`, and notes the exit status and the fields of each answer."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from subprocess import Popen

from command import listening, run, started
from facts import Json
from shapes import shape


class Player:
    def __init__(self) -> None:
        self.facts: set[str] = set()
        # What stands for each `{name}` in a step. A fact keeps the name, since the value varies.
        self.values: dict[str, str] = {}
        self.variables = {"PBOC_PIN": "123456"}
        self.steps: list[list[str]] = []

    def words(self, step: str) -> list[str]:
        self.steps.append(step.split())
        return ["--json", *(word.format_map(self.values) for word in step.split())]

    def note(self, step: str, answer: Json) -> None:
        self.facts.update(shape(f"{step} | $", answer))

    def do(self, step: str, status: int = 0, stdin: str = "") -> Json:
        result = run(self.words(step), stdin, **self.variables)
        if result.returncode != status:
            sys.exit(f"pboc {step}: status {result.returncode}, not {status}\n{result.stderr}")
        answer = json.loads(result.stdout)
        self.note(step, answer)
        return answer

    def all(self, steps: str, status: int = 0) -> None:
        for step in steps.strip().splitlines():
            self.do(step.strip(), status)

    @contextmanager
    def serving(self, name: str, step: str) -> Iterator[Popen[str]]:
        """Starts a server, whose address is then `{name}`."""
        with started(self.words(step)) as server:
            self.values[name] = listening(server)
            yield server

    def note_lines(self, name: str, server: Popen[str], orders: str = "") -> None:
        """Notes what a server has printed, one value a line. It must be ending."""
        assert server.stdin and server.stdout
        server.stdin.write(orders)
        server.stdin.close()
        for line in server.stdout:
            self.note(name, json.loads(line))
