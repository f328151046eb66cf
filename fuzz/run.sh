#!/usr/bin/env bash
# fuzz/run.sh SECONDS [TARGET...]: runs each target for so long, from seeds that $PBOC makes.
# It needs cargo-fuzz, a C++ compiler, openssl and python3. Findings go to fuzz/artifacts.
set -euo pipefail
PBOC=$(realpath "$(command -v "${PBOC:-pboc}")")
cd "$(dirname "$0")"
export PBOC RUSTC_WRAPPER=$PWD/rustc.sh
seconds=$1
shift
[ $# -gt 0 ] || set -- $(cargo fuzz list)

./seed.sh >/dev/null
# The code under test is safe Rust, so no sanitizer is needed, and a stable compiler will do.
# Cargo.toml keeps the assertions and the overflow checks on.
build=(--release --sanitizer none)
for target in "$@"; do
    log=corpus/$target.log
    cargo fuzz build "${build[@]}" "$target"
    # Some targets write a file for each input, and wait for the disk.
    TMPDIR=$([ -w /dev/shm ] && echo /dev/shm || echo "${TMPDIR:-/tmp}") \
        cargo fuzz run "${build[@]}" "$target" -- \
        -max_total_time="$seconds" -timeout=30 -rss_limit_mb=1024 -len_control=0 2>"$log" ||
        { tail -n 60 "$log"; exit 1; }
    echo "$target: $(grep DONE "$log")"
    awk -F': ' '/^reached/ { last[$1] = $2 } END { for (place in last) print "    " place ": " last[place] "+" }' "$log"
done
