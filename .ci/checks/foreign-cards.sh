#!/usr/bin/env bash
# Purse cards and a PSAM written in Python, each card with a habit that pboc's own lack, from
# registration to a clean audit.
set -euo pipefail
. .ci/lib.sh
python_env pycryptodome

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
unset PBOC_HOME PBOC_HOST PBOC_PIN
export LC_ALL=C

timeout 300 python -B .ci/clients/foreign_cards.py "$PBOC" "$folder"
