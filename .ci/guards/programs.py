"""Compiles a release's command, tests, examples, benches and fuzz targets against today's crates.

They become the targets of one package, which asks for the dependencies and features that the
release's packages did. So the dependencies that the checkout has built serve here too.
"""

import json
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from facts import ROOT, Json, Release

TARGET = ROOT / "target"
PROGRAMS = ("bin", "test", "example", "bench")


def packages(manifest: Path) -> list[Json]:
    command = [
        "cargo",
        "metadata",
        "--no-deps",
        "--format-version=1",
        f"--manifest-path={manifest}",
    ]
    return list(json.loads(subprocess.check_output(command))["packages"])


def toml(value: Json) -> str:
    if isinstance(value, dict):
        pairs = (f"{json.dumps(key)} = {toml(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    return json.dumps(value, ensure_ascii=False)


def dependencies(released: list[Json]) -> Json:
    todays = {one["name"]: Path(one["manifest_path"]) for one in packages(ROOT / "Cargo.toml")}
    merged: Json = {}
    for wanted in (one for package in released for one in package["dependencies"]):
        name = wanted["name"]
        if "path" not in wanted:
            source = {"version": wanted["req"]}
        elif name in todays:
            source = {"path": str(todays[name].parent)}
        else:
            sys.exit(f"gone: the crate {name}")
        blank = {"package": name, **source, "features": [], "default-features": False}
        entry = merged.setdefault(wanted["rename"] or name, blank)
        entry["features"] += wanted["features"]
        # Nothing is linked, so libFuzzer's C++ need not be built.
        entry["default-features"] |= wanted["uses_default_features"] and name != "libfuzzer-sys"
    return merged


def manifest(release: Release, folder: Path) -> Json:
    [fuzz] = packages(folder / "fuzz" / "Cargo.toml")
    released = [*packages(folder / "Cargo.toml"), fuzz]
    package = {"name": "pboc-released", "version": fuzz["version"], "edition": fuzz["edition"]}
    result: Json = {
        "package": package,
        "workspace": {},
        "profile": tomllib.loads((ROOT / "Cargo.toml").read_text(encoding="utf-8"))["profile"],
        "lints": {"rust": {"warnings": "allow"}},
        "dependencies": dependencies(released),
        **{kind: [] for kind in PROGRAMS},
    }
    for owner in released:
        for target in owner["targets"]:
            kind = target["kind"][0]
            entry = {"name": target["name"], "path": target["src_path"]}
            if kind == "lib" and owner is fuzz:
                result["lib"] = {**entry, "test": False, "bench": False}
            elif kind == "bin":
                result[kind].append({**entry, "test": False, "bench": False})
            elif kind in PROGRAMS:
                # Two packages may each have a target of one name.
                result[kind].append({**entry, "name": f"{owner['name']}-{target['name']}"})
    for kind in PROGRAMS:
        if not result[kind]:
            sys.exit(f"found no {kind} in release {release.name}")
    return result


def main(release: Release) -> bool:
    folder = TARGET / "released" / release.name
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "source").mkdir(parents=True)
    archive = subprocess.check_output(["git", "archive", release.commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder / "source"], input=archive, check=True)

    package = manifest(release, folder / "source")
    text = "".join(f"{key} = {toml(value)}\n" for key, value in package.items())
    (folder / "Cargo.toml").write_text(text, encoding="utf-8")
    shutil.copy(ROOT / "Cargo.lock", folder)
    command = ["cargo", "check", "--quiet", "--all-targets", "--keep-going"]
    checked = subprocess.run([*command, f"--target-dir={TARGET}"], cwd=folder, check=False)

    count = sum(len(package[kind]) for kind in PROGRAMS)
    verdict = "all compile" if checked.returncode == 0 else "some are BROKEN"
    print(f"Release {release.name}, programs: {count} targets, {verdict}")
    return checked.returncode == 0


if __name__ == "__main__":
    sys.exit(0 if main(Release(*sys.argv[1:])) else 1)
