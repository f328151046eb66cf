#!/usr/bin/env bash
# `cargo install` from git, and from the packages, gives a binary that works outside the checkout.
# The builds are unoptimised and start from the checkout's built dependencies, to save time.
set -euo pipefail
. .ci/lib.sh
apt_install curl

repository=$PWD scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Cargo cannot tell two copies of one crate apart in a target folder, so none of ours is kept there.
mkdir "$scratch/target"
tar -C target --exclude '*pboc*' --exclude incremental --exclude examples -c debug | tar -C "$scratch/target" -x
install() {
    rm -rf "$scratch"/target/debug/.fingerprint/pboc*
    CARGO_INCREMENTAL=0 cargo install --quiet --debug --target-dir "$scratch/target" "$@"
}

cargo build --quiet --workspace --examples
for example in examples/*.rs; do
    "target/debug/examples/$(basename "$example" .rs)"
done

# try FOLDER COMMAND...: the quickstart and the lab, from that folder.
try() (
    mkdir -p "$scratch/$1"
    cd "$scratch/$1"
    shift
    "$@" quickstart | grep -F 'The books balance'
    exec {output}< <(exec "$@" lab --listen 0)
    lab=$!
    trap 'kill "$lab"' EXIT
    read -r -t 60 _ _ address <&"$output"
    curl -sSf --noproxy '*' "http://$address/" | grep -F '<title>pboc lab'
    curl -sSf --noproxy '*' -o /dev/null "http://$address/lab.js"
)

try readme cargo run --quiet --manifest-path "$repository/Cargo.toml" --

git diff --quiet HEAD -- Cargo.toml Cargo.lock crates src ||
    not_run "cargo install --git of the uncommitted changes (it installs HEAD)"
install --locked --root "$scratch/git" --git "file://$repository" pboc
try git bin/pboc

cargo package --quiet --workspace --locked --no-verify --allow-dirty --target-dir "$scratch"
patches=()
for package in "$scratch"/package/*.crate; do
    tar -xzf "$package" -C "$scratch"
    name=$(basename "$package" .crate)
    [ "${name%-*}" = pboc ] || patches+=(--config "patch.crates-io.${name%-*}.path='$scratch/$name'")
done
install "${patches[@]}" --root "$scratch/packages" --path "$scratch"/pboc-[0-9]*
try packages bin/pboc

"$PBOC" completions bash >"$scratch/completions"
bash -c '. "$0"; COMP_WORDS=(pboc qui); COMP_CWORD=1; _pboc pboc qui pboc; echo "${COMPREPLY[@]}"' "$scratch/completions" | grep -Fx quickstart
"$PBOC" man --out "$scratch/man"
grep -qF 'tear\-at' "$scratch/man/pboc-pay.1"
