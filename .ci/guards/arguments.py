"""Holds today's command line to each release's. `--record NAME` writes a release's records.

`invocations.txt` has lines that the release accepted, and today's parser is given each.
`settings.txt` has the variables and defaults that its `--help` showed.
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from command import Command, commands
from facts import Release, breaks, expect, releases
from invocations import invocations, refusal

ALWAYS = ["-h", "--help", "-V", "--version"]

# Each differs from an accepted line as a released line would after a break.
PLANTED = [
    "no-such-command",
    "journal --no-such-flag",
    "journal --lang no-such-choice",
    "calc mac --key 00 --data 00 --cipher no-such-cipher",
    "card read",
]


def settings(command: Command) -> Iterator[str]:
    for argument in command.arguments:
        if argument.is_global and command.path:
            continue
        name = " ".join(["pboc", *command.path, argument.name])
        if variable := argument.note("env").rstrip("="):
            yield f"{name} reads {variable}"
        # A default of several words is prose, which may be reworded.
        if (default := argument.note("default")) and " " not in default:
            yield f"{name} defaults to {default}"


def refused(lines: list[str]) -> list[str]:
    with ThreadPoolExecutor(4) as pool:
        return [line for line, why in zip(lines, pool.map(refusal, lines), strict=True) if why]


def main() -> bool:
    expect(refused([*PLANTED, "journal --lang zh"]), PLANTED)
    tree = list(commands())
    today = {line for command in tree for line in settings(command)}

    if sys.argv[1:2] == ["--record"]:
        leaves = [command for command in tree if not command.has_subcommands]
        lines = [*ALWAYS, *{line for command in leaves for line in invocations(command)}]
        expect(refused(lines), [])
        Release(sys.argv[2], "HEAD").write("invocations", lines)
        Release(sys.argv[2], "HEAD").write("settings", today)
        return True

    verdicts = []
    for release in releases():
        lines = sorted(release.read("invocations"))
        found = [f"refused: pboc {line}: {refusal(line)}" for line in refused(lines)]
        verdicts.append(release.judge("invocations", len(lines), found))
        released = release.read("settings")
        verdicts.append(release.judge("settings", len(released), breaks(released, today)))
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
