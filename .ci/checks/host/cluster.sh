# Starts a scratch PostgreSQL cluster on loopback, which ends with the calling script.
# Sets $scratch, $database (a URL with no name at its end) and the array $pg_ctl.
. .ci/lib.sh
ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || apt_install postgresql
PATH="$(ls -d /usr/lib/postgresql/*/bin | sort -V | tail -1):$PATH"

scratch=$(mktemp -d)
mkdir -m 700 "$scratch/cluster"
as_owner=(env -C /)
if [ "$(id -u)" = 0 ]; then
    # PostgreSQL refuses to run as root.
    chmod 711 "$scratch"
    chown postgres "$scratch/cluster"
    as_owner+=(runuser -u postgres --)
fi
pg_ctl=("${as_owner[@]}" "$(command -v pg_ctl)" --silent --wait -D "$scratch/cluster" -l "$scratch/cluster/log")
trap '"${pg_ctl[@]}" stop -m immediate; rm -rf "$scratch"' EXIT

port=$(python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
"${as_owner[@]}" "$(command -v initdb)" --no-sync -A trust -U pboc -E UTF8 --no-locale "$scratch/cluster" >/dev/null
printf "port = %s\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''\n" "$port" \
    >>"$scratch/cluster/postgresql.conf"
"${pg_ctl[@]}" start
database="postgres://pboc@127.0.0.1:$port"

new_database() {
    psql -q "$database/postgres" -c "CREATE DATABASE $1"
    echo "$database/$1"
}
