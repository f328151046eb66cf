#!/usr/bin/env bash
# Racing duplicates and `kill -9` under load, from an outside client, on both databases.
set -euo pipefail
. .ci/checks/host/cluster.sh
python_env pycryptodome jsonschema openapi-spec-validator prometheus-client

mkdir "$scratch/sqlite" "$scratch/postgres"
python3 .ci/checks/host/kill.py "$PBOC" "$scratch/sqlite"
python3 .ci/checks/host/kill.py "$PBOC" "$scratch/postgres" "$(new_database killed)" \
    "${pg_ctl[@]}" restart -m immediate
