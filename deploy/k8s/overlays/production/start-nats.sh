#!/bin/sh
# start-nats.sh FOLDER [ARGUMENT]...: runs nats-server with each NATS_PASSWORD_* file in FOLDER as a variable.
# The server takes an empty password as none needed, and parses the others as configuration, so they are checked here.
set -eu
export LC_ALL=C

fail() {
    echo "start-nats.sh: $1" >&2
    exit 1
}

folder=$1
shift
for file in "$folder"/NATS_PASSWORD_*; do
    [ -f "$file" ] || fail "$folder has no NATS_PASSWORD_* file"
    name=${file##*/}
    password=$(cat "$file")
    case $password in
    *[!A-Za-z0-9]*) fail "$name may hold only letters and digits" ;;
    pw????????????????*) export "$name=$password" ;;
    *) fail "$name must be pw and then 16 or more letters and digits" ;;
    esac
done
exec nats-server "$@"
