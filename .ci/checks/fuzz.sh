#!/usr/bin/env bash
# The fuzz targets are formatted and linted. Running them takes a build of its own: see fuzz/run.sh.
# Needs no built pboc.
set -euo pipefail
. .ci/lib.sh
apt_install g++

cp Cargo.lock fuzz/
cargo fmt --manifest-path fuzz/Cargo.toml --check
cargo clippy --quiet --manifest-path fuzz/Cargo.toml --target-dir target -- -D warnings
