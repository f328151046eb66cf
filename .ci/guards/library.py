"""Holds today's public items to those of each release. `--record NAME` writes a release's list."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from facts import ROOT, Json, Release, expect, releases
from rust_items import Library

HERE = Path(__file__).resolve().parent
RUSTDOC = HERE / "rustdoc-json.sh"
AS_JSON = ["-Z", "unstable-options", "--output-format", "json", "--cap-lints", "allow"]

PLANTED = [
    "gone: specimen::Cloned implements clone::Clone",
    "gone: specimen::Moved.dropped",
    "gone: specimen::Moved.dropped(self: &specimen::Moved)",
    "gone: specimen::Open variant Lost",
    "gone: specimen::Open variant Lost as a unit literal",
    "gone: specimen::Sealed as a braced literal",
    "gone: specimen::Sent implements marker::Send",
    "gone: specimen::removed()",
    "gone: specimen::retyped(u8)",
    "new: specimen::Closed in a whole match requires New",
    "new: specimen::Literal as a braced literal requires new",
    "new: specimen::Seam in an impl requires new",
    "new: specimen::bounded<T0>(T0) requires T0: marker::Copy",
]


def self_test() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def build(program: Path | str, source: str, name: str, *options: str) -> None:
            crate = ["--edition=2024", "--crate-type=lib", f"--crate-name={name}"]
            command = [program, HERE / "specimen" / source, *crate, *options]
            subprocess.run(command, cwd=folder, check=True)

        def document(source: str, name: str) -> Json:
            build(RUSTDOC, source, name, *AS_JSON, "--extern=lower=liblower.rmeta", "-o", ".")
            return json.loads(Path(folder, f"{name}.json").read_bytes())

        build("rustc", "lower.rs", "lower", "--emit=metadata")
        released = Library([document("released.rs", "specimen")])
        changed = Library([document("changed.rs", "specimen"), document("lower.rs", "lower")])
    expect(changed.breaks(released.facts()), PLANTED)


def todays_library() -> Library:
    environment = {**os.environ, "RUSTDOC": str(RUSTDOC), "RUSTDOCFLAGS": " ".join(AS_JSON)}
    command = ["cargo", "doc", "--quiet", "--workspace", "--no-deps", "--locked"]
    subprocess.run(command, cwd=ROOT, env=environment, check=True)

    command = ["cargo", "metadata", "--no-deps", "--format-version=1"]
    workspace = json.loads(subprocess.check_output(command, cwd=ROOT))
    folder = Path(workspace["target_directory"], "doc")
    targets = [target for package in workspace["packages"] for target in package["targets"]]
    names = [target["name"] for target in targets if {"lib", "rlib"} & set(target["kind"])]
    return Library([json.loads((folder / f"{name}.json").read_bytes()) for name in names])


def main() -> bool:
    self_test()
    library = todays_library()
    if sys.argv[1:2] == ["--record"]:
        Release(sys.argv[2], "HEAD").write("library", library.facts())
        return True
    verdicts = []
    for release in releases():
        released = release.read("library")
        verdicts.append(release.judge("library", len(released), library.breaks(released)))
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
