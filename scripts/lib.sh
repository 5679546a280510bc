# Finds, installs and runs Postgres for the other scripts, which source this file.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

say() { printf '%s\n' "$*" >&2; }

fail() {
  say "error: $*"
  exit 1
}

require_cargo() {
  PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin
  command -v cargo >/dev/null || fail "cargo is not installed; get Rust from https://rustup.rs"
}

# Prints the folder that holds initdb and the programs that come with it.
postgres_bin() {
  local folder
  while IFS= read -r folder; do
    if [ -x "$folder/initdb" ] && [ -x "$folder/pg_ctl" ] && [ -x "$folder/postgres" ]; then
      printf '%s\n' "$folder"
      return
    fi
  done < <(
    dirname "$(readlink -f "$(command -v initdb || echo /)")"
    pg_config --bindir 2>/dev/null || true
    printf '%s\n' /usr/lib/postgresql/*/bin /usr/pgsql-*/bin /opt/homebrew/opt/postgresql*/bin /usr/local/opt/postgresql*/bin | sort -r
  )
  return 1
}

how_to_install_postgres() {
  echo "'sudo apt-get install postgresql', 'sudo dnf install postgresql-server postgresql-contrib' or 'brew install postgresql@17'"
}

pgbouncer_bin() { PATH=$PATH:/usr/sbin:/usr/local/sbin command -v pgbouncer; }

# Installs Debian packages, if that is possible without asking for a password.
install_packages() {
  local sudo=()
  command -v apt-get >/dev/null || return 1
  if [ "$(id -u)" != 0 ]; then
    sudo -n true 2>/dev/null || return 1
    sudo=(sudo -n)
  fi
  say "installing $*"
  "${sudo[@]}" apt-get update -qq >&2 || true
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y "$@" >&2
}

# Postgres and PgBouncer refuse to run as root.
unprivileged() {
  if [ "$(id -u)" != 0 ]; then
    "$@"
  else
    (cd / && setpriv --reuid=65534 --regid=65534 --clear-groups "$@")
  fi
}

# Prints a new folder that only the server's user can enter. It is in /tmp because a socket's path must be short.
server_folder() {
  local folder
  folder=$(mktemp -d /tmp/rowguard.XXXXXX)
  [ "$(id -u)" != 0 ] || chown 65534:65534 "$folder"
  printf '%s\n' "$folder"
}

create_server() {
  postgres_bin >/dev/null || fail "initdb is missing. Install it: $(how_to_install_postgres)"
  unprivileged "$(postgres_bin)/initdb" --pgdata "$1/data" --username postgres --auth trust --encoding UTF8 --locale C --no-sync >"$1/initdb.log" 2>&1 ||
    fail "initdb failed: $(cat "$1/initdb.log")"
}

# Makes the server in $1 a streaming replica of the running one in $2.
create_replica() {
  unprivileged "$(postgres_bin)/pg_basebackup" --pgdata "$1/data" --host "$2" --port 5432 --username postgres \
    --write-recovery-conf --checkpoint fast --no-sync
}

# It listens only on a socket in its own folder.
start_server() {
  unprivileged "$(postgres_bin)/pg_ctl" start --silent --wait --pgdata "$1/data" --log "$1/server.log" \
    --options "-c listen_addresses= -c port=5432 -c unix_socket_directories=$1 -c fsync=off -c max_connections=200" >/dev/null ||
    fail "Postgres did not start: $(tail -n 5 "$1/server.log")"
}

# Stops it without a checkpoint, as a crash would.
kill_server() {
  unprivileged "$(postgres_bin)/pg_ctl" stop --silent --mode immediate --pgdata "$1/data" 2>/dev/null || true
}

# Starts PgBouncer in transaction mode in the folder $1, before the server in $2. Its socket looks like a server's.
start_pgbouncer() {
  pgbouncer_bin >/dev/null || fail "PgBouncer is missing; scripts/test installs it, or says how to"
  cat >"$1/pgbouncer.ini" <<INI
[databases]
postgres = host=$2 port=5432 user=postgres

[pgbouncer]
unix_socket_dir = $1
listen_port = 5432
auth_type = any
pool_mode = transaction
default_pool_size = 3
ignore_startup_parameters = extra_float_digits
logfile = $1/pgbouncer.log
pidfile = $1/pgbouncer.pid
INI
  chmod a+r "$1/pgbouncer.ini"
  unprivileged "$(pgbouncer_bin)" --daemon --quiet "$1/pgbouncer.ini" >/dev/null 2>&1 || true
  for _ in $(seq 300); do
    [ ! -S "$1/.s.PGSQL.5432" ] || return 0
    sleep 0.1
  done
  fail "PgBouncer did not start: $(tail -n 5 "$1/pgbouncer.log")"
}

# Stops whatever runs in the folder, and removes it.
remove_server() {
  [ ! -f "$1/pgbouncer.pid" ] || kill "$(cat "$1/pgbouncer.pid")" || true
  kill_server "$1"
  rm -rf "$1"
}

# Prints a server folder, and removes it when standard input ends: so also when the test that asked for it is killed.
hold_server_folder() {
  server=$(server_folder)
  trap 'remove_server "$server"' EXIT
  printf '%s\n' "$server"
  read -r || true
}

server_url() { printf 'postgres://postgres@localhost:5432/postgres?host=%s\n' "$1"; }

use_local_postgres() {
  server=$(server_folder)
  trap 'remove_server "$server"' EXIT
  create_server "$server"
  start_server "$server"
  DATABASE_URL=$(server_url "$server")
}

use_docker() {
  compose=(docker compose --file "$root/docker-compose.yml" --project-name "rowguard-$$")
  trap '"${compose[@]}" down --volumes >/dev/null 2>&1' EXIT
  "${compose[@]}" up --detach --wait >&2
  DATABASE_URL="postgres://postgres:rowguard@$("${compose[@]}" port postgres 5432)/postgres"
}

# Drops what an interrupted run left on a server that is not ours.
drop_scratch_databases() {
  command -v psql >/dev/null || return 0
  printf '%s\n' "select format('drop database %I with (force)', datname) from pg_database where starts_with(datname, '$ROWGUARD_SCRATCH') \\gexec" |
    psql --no-psqlrc --quiet "$DATABASE_URL" >/dev/null 2>&1 || true
}

# Exports DATABASE_URL for a server on which scratch databases may be made, and cleans up on exit.
use_postgres() {
  export ROWGUARD_SCRATCH="rowguard_scratch_$$_${RANDOM}_"
  trap 'exit 130' INT TERM
  case ${DATABASE_URL:-} in
    "" | postgres://* | postgresql://*) ;;
    sqlite:*)
      say "note: DATABASE_URL names a SQLite database, which is left alone; this needs a Postgres"
      unset DATABASE_URL
      ;;
    *) fail "DATABASE_URL is not a postgres:// URL; correct it, or unset it to have a server started" ;;
  esac
  if [ -n "${DATABASE_URL:-}" ]; then
    trap drop_scratch_databases EXIT
  elif postgres_bin >/dev/null; then
    use_local_postgres
  elif docker info >/dev/null 2>&1 && docker compose version >/dev/null 2>&1; then
    use_docker
  elif install_packages postgresql; then
    use_local_postgres
  else
    fail "no Postgres found. Set DATABASE_URL, start Docker, or install it: $(how_to_install_postgres)"
  fi
  export DATABASE_URL
}
