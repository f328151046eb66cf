#!/usr/bin/env bash
# Runs the `sh` blocks of each page, in order, in an empty folder with pboc on the PATH.
set -euo pipefail
. .ci/lib.sh
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

for page in README*.md docs/*.md; do
    script=$(sh_blocks "$page")
    [ -n "$script" ] || continue
    echo "$page"
    (cd "$(mktemp -d -p "$scratch")" && run_script "$script")
done
