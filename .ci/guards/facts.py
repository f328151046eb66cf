"""What a release promised, as lines of text, and the one rule that holds today's lines to them.

Most lines offer something, and must stay. A line `SUBJECT requires THING` asks something of the
user. It may go, but a new one may not come for a subject that the release had.
"""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Json = Any

ROOT = Path(__file__).resolve().parents[2]
RELEASES = ROOT / ".ci" / "releases"
REQUIRES = " requires "


@dataclass(frozen=True)
class Release:
    name: str
    commit: str

    def read(self, record: str) -> set[str]:
        path = RELEASES / self.name / f"{record}.txt"
        lines = set(path.read_text(encoding="utf-8").splitlines())
        if not lines:
            sys.exit(f"{path} is empty")
        return lines

    def write(self, record: str, lines: Iterable[str]) -> None:
        path = RELEASES / self.name / f"{record}.txt"
        path.parent.mkdir(exist_ok=True)
        path.write_text("".join(f"{line}\n" for line in sorted(lines)), encoding="utf-8")

    def judge(self, record: str, count: int, found: list[str]) -> bool:
        """Prints the verdict on one record, and tells whether it is kept."""
        for line in found:
            print(f"  {line}")
        verdict = f"{len(found)} BROKEN" if found else "all kept"
        print(f"Release {self.name}, {record}: {count} lines, {verdict}", flush=True)
        return not found


def releases() -> list[Release]:
    lines = (RELEASES / "commits.txt").read_text(encoding="utf-8").splitlines()
    listed = [Release(*line.split()) for line in lines if line and not line.startswith("#")]
    folders = {path.name for path in RELEASES.iterdir() if path.is_dir()}
    if not listed or folders != {release.name for release in listed}:
        sys.exit(f"commits.txt must name each folder of {RELEASES}, and at least one")
    return listed


def breaks(released: set[str], today: set[str]) -> list[str]:
    gone = [f"gone: {line}" for line in released - today if REQUIRES not in line]
    demands = [line for line in today - released if REQUIRES in line]
    added = [f"new: {line}" for line in demands if line.split(REQUIRES)[0] in released]
    return sorted(gone + added)


def expect(found: list[str], wanted: list[str]) -> None:
    """For self-tests: a guard must find the planted breaks, and no others."""
    if sorted(found) != sorted(wanted):
        missed, extra = sorted(set(wanted) - set(found)), sorted(set(found) - set(wanted))
        sys.exit(f"The guard failed its self-test.\nMissed: {missed}\nNot planted: {extra}")
