#!/usr/bin/env bash
# Runs the `sh` blocks of each page, in order, in an empty folder with pboc on the PATH.
set -euo pipefail
. .ci/lib.sh
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

shopt -s failglob globstar
pages=(README*.md docs/**/*.md)
if grep -nE '^\s*(```|~~~)\s*(sh|bash|shell|zsh)\b' "${pages[@]}" | grep -vE ':[0-9]+:```sh$'; then
    echo 'These blocks would not be run. Open each with ```sh at the start of a line.' >&2
    exit 1
fi

count=0
for page in "${pages[@]}"; do
    script=$(sh_blocks "$page")
    [ -n "$script" ] || continue
    echo "$page"
    (cd "$(mktemp -d -p "$scratch")" && run_script "$script")
    count=$((count + 1))
done
[ "$count" -gt 0 ] || { echo "no page has an sh block" >&2; exit 1; }
