#!/usr/bin/env bash
# Each release's HTTP routes, roles and fields are still there. `--record NAME` writes its records.
set -euo pipefail
. .ci/lib.sh
apt_install python3

guards=$PWD/.ci/guards scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
PBOC=$(realpath "$PBOC")
cd "$scratch"
python3 "$guards/api.py" "$@"
