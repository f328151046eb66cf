#!/usr/bin/env bash
# The crates that firmware links must not pull in std. If one does, its panic handler clashes with
# this library's own, and the build fails with E0152.
# Needs no built pboc.
set -euo pipefail
manifest=.ci/no-std/Cargo.toml
cp Cargo.lock .ci/no-std/
cargo fmt --manifest-path "$manifest" --check
cargo clippy --quiet --manifest-path "$manifest" --target-dir target/no-std -- -D warnings
