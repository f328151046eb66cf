"""Holds the commands' `--json` answers to each release's. `--record NAME` writes its record."""

import sys

import shapes
from command import commands
from facts import Release, releases
from player import Player
from scenario import CHAPTERS

# It prints no JSON.
SILENT = [("lab",)]


def unplayed(play: Player) -> list[str]:
    steps = [step[2:] if step[0] == "--home" else step for step in play.steps]
    paths = [one.path for one in commands() if not one.has_subcommands and one.path not in SILENT]
    missed = [path for path in paths if all(tuple(step[: len(path)]) != path for step in steps)]
    return [" ".join(path) for path in missed]


def main() -> bool:
    shapes.self_test()
    play = Player()
    for chapter in CHAPTERS:
        chapter(play)

    if sys.argv[1:2] == ["--record"]:
        if missed := unplayed(play):
            sys.exit(f"scenario.py has no step for: {', '.join(missed)}")
        Release(sys.argv[2], "HEAD").write("answers", play.facts)
        return True
    verdicts = []
    for release in releases():
        released = release.read("answers")
        found = shapes.shape_breaks(released, play.facts)
        verdicts.append(release.judge("answers", len(released), found))
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
