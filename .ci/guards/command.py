"""Runs the built pboc, free of the caller's settings, and reads its `--help`."""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

PBOC = str(Path(os.environ["PBOC"]).resolve())
ENVIRONMENT = {"LANG": "C", "COLUMNS": "10000"}
SECONDS = 120

ARGUMENT = re.compile(
    r" +(?:(?P<short>-\w), )?"
    r"(?:(?P<long>--[\w-]+)(?:\.\.\.)?(?: (?P<value>\S+))?|(?P<positional>[<\[]\S+))"
    r"(?:  +(?P<help>.*))?"
)


def run(words: list[str], stdin: str = "", **variables: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [PBOC, *words],
        input=stdin,
        env=ENVIRONMENT | variables,
        capture_output=True,
        encoding="utf-8",
        timeout=SECONDS,
        check=False,
    )


@contextmanager
def started(words: list[str]) -> Iterator[subprocess.Popen[str]]:
    """A command that goes on running, until the block ends."""
    with subprocess.Popen(
        [PBOC, *words],
        env=ENVIRONMENT,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        encoding="utf-8",
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def listening(process: subprocess.Popen[str]) -> str:
    """The address that a server prints first."""
    line = process.stdout.readline() if process.stdout else ""
    if not line.startswith("listening on "):
        sys.exit(f"{process.args!r} did not start: {line}")
    return line.removeprefix("listening on ").strip()


@dataclass(frozen=True)
class Argument:
    # The long flag, or a positional argument's name in its brackets.
    name: str
    short: str | None
    # The name of its value, if it takes one.
    value: str
    is_global: bool
    help: str

    @property
    def is_positional(self) -> bool:
        return not self.name.startswith("--")

    def note(self, label: str) -> str:
        """What stands in `[label: ...]`."""
        found = re.search(rf"\[{label}: ([^]]*)\]", self.help)
        return found[1] if found else ""


@dataclass(frozen=True)
class Command:
    path: tuple[str, ...]
    usage: str
    arguments: tuple[Argument, ...]
    has_subcommands: bool


def commands(*path: str) -> Iterator[Command]:
    """This command and all below it."""
    usage, arguments, below = "", [], []
    for section in run([*path, "-h"]).stdout.split("\n\n"):
        heading, *lines = section.splitlines()
        if heading.startswith("Usage: "):
            usage = heading
        elif heading == "Commands:":
            below = [line.split()[0] for line in lines if line.split()[0] != "help"]
        elif heading.endswith(":"):
            arguments += [read_argument(line, heading) for line in lines]
    if not usage:
        sys.exit(f"pboc {' '.join(path)} -h printed no usage")
    yield Command(path, usage, tuple(arguments), bool(below))
    for name in below:
        yield from commands(*path, name)


def read_argument(line: str, heading: str) -> Argument:
    parts = ARGUMENT.fullmatch(line)
    if not parts:
        sys.exit(f"cannot read this line of --help: {line}")
    return Argument(
        name=parts["long"] or parts["positional"],
        short=parts["short"],
        value=(parts["value"] or parts["positional"] or "").removesuffix("...")[1:-1],
        is_global=heading == "Global options:",
        help=parts["help"] or "",
    )
