#!/bin/bash
# Installed as /usr/local/bin/weirmon. Under sudo it runs weirmon with the service's configuration and secrets.
set -euo pipefail

program=/opt/weirmon/bin/weirmon
[ "$(id -u)" = 0 ] || exec "$program" "$@"

# Sets `value` to $1, without the backslash before each character that matches $2.
unescape() {
    local rest=$1 pattern='^([^\]*)\\(.)(.*)$' next
    value=""
    while [[ $rest =~ $pattern ]]; do
        value+=${BASH_REMATCH[1]} next=${BASH_REMATCH[2]} rest=${BASH_REMATCH[3]}
        [[ $next =~ $2 ]] || value+=\\
        value+=$next
    done
    value+=$rest
}

# Read as systemd reads it, and not as a script: a password may hold any character.
if [ -f /etc/weirmon/environment ]; then
    while IFS= read -r line || [ -n "$line" ]; do
        [[ $line =~ ^[[:space:]]*([A-Za-z_][A-Za-z0-9_]*)[[:space:]]*=[[:space:]]*(.*[^[:space:]])?[[:space:]]*$ ]] || continue
        name=${BASH_REMATCH[1]} value=${BASH_REMATCH[2]}
        case $value in
        \'*\') value=${value:1:-1} ;;
        \"*\") unescape "${value:1:-1}" '["\`$]' ;;
        *) unescape "$value" . ;;
        esac
        export "$name=$value"
    done </etc/weirmon/environment
fi
export WEIRMON_CONFIG=${WEIRMON_CONFIG:-/etc/weirmon/weirmon.toml}

as_service() {
    HOME=/var/lib/weirmon exec setpriv --reuid=weirmon --regid=weirmon --init-groups --no-new-privs "$@"
}

case ${1:-} in
--as-service) shift && as_service "$@" ;;    # For the installer: any program.
run | doctor) as_service "$program" "$@" ;; # So that they meet the permissions that the service meets.
init) umask 027 ;;
esac

# Other commands stay root, to reach your own files. The service must be able to write whatever they leave by the store.
trap '[ ! -d /var/lib/weirmon ] || chown -RhH --from=root weirmon: /var/lib/weirmon' EXIT
"$program" "$@"
