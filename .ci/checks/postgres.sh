#!/usr/bin/env bash
# The issuer's tests, every application's, the tears and the migrations on PostgreSQL. Then the ledger's commands, over TLS.
set -euo pipefail
. .ci/checks/host/cluster.sh
apt_install openssl

# The tear tests commit some hundred thousand times, and nothing here cuts the power.
psql -q "$database/postgres" -c 'ALTER SYSTEM SET fsync = off' -c 'SELECT pg_reload_conf()' >/dev/null
PBOC_TEST_POSTGRES=$(new_database suite)
export PBOC_TEST_POSTGRES
cargo test --quiet --workspace --test issuer --test library -- --include-ignored
cargo test --quiet --workspace --lib migration_tests | grep -F 'ok. 3 passed'

# The other applications, as their how-tos run them.
for page in bank ecard; do
    script=$(sh_blocks "docs/$page.md" | sed "s|^pboc init\$|& --db $(new_database $page)|")
    (cd "$(mktemp -d -p "$scratch")" && run_script "$script" && test -f pboc-home/database.toml)
done
"$PBOC" --home "$scratch/iterm" init --db "$(new_database iterm)"
"$PBOC" --home "$scratch/iterm" iterm demo --suite sm2 | grep -F 'The books balance'

moved=$(new_database moved)?sslmode=require
restored=$(new_database restored)
cd "$scratch"
for name in cluster/server other; do
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -days 1 \
        -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE \
        -keyout "$name.key" -out "$name.crt" 2>/dev/null
done
chown --reference cluster cluster/server.*
echo 'ssl = on' >>cluster/postgresql.conf
"${pg_ctl[@]}" restart

"$PBOC" quickstart >/dev/null
if SSL_CERT_FILE=other.crt "$PBOC" ledger move --db "$moved" 2>error; then exit 1; fi
grep -q certificate error
export SSL_CERT_FILE=$scratch/cluster/server.crt
"$PBOC" ledger move --db "$moved"
"$PBOC" quickstart >/dev/null
"$PBOC" ledger backup backup
"$PBOC" --home new ledger restore backup --db "$restored"
"$PBOC" --home new audit --strict --json | grep '"spent_fen": 2500,'
[ "$(psql -At "$restored" -c 'SELECT SUM(amount) FROM purchases')" = 2500 ]
