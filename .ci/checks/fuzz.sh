#!/usr/bin/env bash
# The fuzz targets are formatted and linted, and each survives its seeds and two seconds.
set -euo pipefail
. .ci/lib.sh
apt_install g++ openssl
cargo fuzz --version >/dev/null 2>&1 || cargo install --quiet --locked --debug cargo-fuzz

cp Cargo.lock fuzz/
cargo fmt --manifest-path fuzz/Cargo.toml --check
# Clippy compiles the targets as it lints them, which saves checking every dependency apart.
RUSTC_WORKSPACE_WRAPPER=clippy-driver CLIPPY_ARGS=-Dwarnings fuzz/run.sh 2
