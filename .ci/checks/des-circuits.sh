#!/usr/bin/env bash
# The committed DES circuits are what their generator prints. With --write, it replaces them.
# Needs no built pboc.
set -euo pipefail
circuits=crates/pboc-host/src/sliced/circuits.rs
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

rustc --edition 2024 -O -o "$work/generate" crates/pboc-host/examples/des_circuits.rs
"$work/generate" >"$work/circuits.rs"
[ "${1:-}" != --write ] || cp "$work/circuits.rs" "$circuits"
diff -u "$circuits" "$work/circuits.rs"
