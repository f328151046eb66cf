#!/usr/bin/env bash
# Runs the `sh` blocks of each page, in order, in an empty folder with pboc on the PATH.
set -euo pipefail
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

for page in README*.md docs/*.md; do
    script=$(awk '/^```/ { inside = ($0 == "```sh"); next } inside' "$page")
    [ -n "$script" ] || continue
    echo "$page"
    folder=$(mktemp -d -p "$scratch")
    if ! (cd "$folder" && PATH="$(dirname "$PBOC"):$PATH" timeout 120 bash -euxo pipefail -c "$script") \
        </dev/null >"$scratch/output" 2>&1; then
        cat "$scratch/output"
        exit 1
    fi
done
