#!/bin/bash
# Install, upgrade or remove weirmon as a service on Raspberry Pi OS or Debian. docs/service.md describes it.
set -euo pipefail
umask 022

SOURCE=$(cd "$(dirname "$0")/.." && pwd)
CURRENT=/opt/weirmon # A link to one of the releases, so that an upgrade is one rename.
RELEASES=/opt/weirmon-releases
SETTINGS=/etc/weirmon
CONFIG=$SETTINGS/weirmon.toml
DATA=/var/lib/weirmon
UNIT=/etc/systemd/system/weirmon.service
COMMAND=/usr/local/bin/weirmon
STAMP=$(date -u +%Y%m%dT%H%M%SZ)
STEADY_S=10

usage() {
    cat <<END
Usage: sudo $0 [OPTION]...
Installs weirmon as a service, or upgrades it.

  --mosquitto      also set up an MQTT broker, with passwords and a long queue
  --wheels FOLDER  install without a network, from a folder that deploy/wheels.sh filled
  --extras LIST    the optional parts, such as gpio,postgres, or none; default: as last time, else all
  --no-backup      migrate the store without a backup, as you have made your own
  --uninstall      remove the program and the service; keep the configuration and the data
END
}

# A dropped connection takes the terminal away, and that must not stop an upgrade half way.
trap '' HUP PIPE
say() { echo "$*" 2>/dev/null || true; }
fail() { say "install.sh: $1" >&2 && exit "${2:-1}"; }

systemd_runs() { [ -d /run/systemd/system ]; }
as_service() { (cd / && WEIRMON_CONFIG=$CONFIG bash "$SOURCE/deploy/weirmon.sh" --as-service "$@"); }
# From standard input, as the service's user may not be able to read the clone.
store_step() { as_service "$1/bin/python" -P - "${@:2}" <"$SOURCE/deploy/store_step.py"; }

need_packages() {
    local package
    if [ -z "$wheels" ]; then
        sh "$SOURCE/deploy/debian-packages.sh" "$@" || fail "could not install $*; check the network, or see --wheels"
        return
    fi
    for package in "$@"; do
        dpkg-query --show --showformat='${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            fail "Debian's package $package is missing, and --wheels uses no network; install it first"
    done
}

make_user_and_folders() {
    getent group weirmon >/dev/null || groupadd --system weirmon
    id weirmon >/dev/null 2>&1 ||
        useradd --system --gid weirmon --home-dir "$DATA" --no-create-home --shell /usr/sbin/nologin weirmon
    local group
    for group in dialout gpio; do
        if getent group $group >/dev/null; then usermod --append --groups $group weirmon; fi
    done
    # New files take the folder's group, so the service can read a file that others cannot.
    [ -d "$SETTINGS" ] || install -d -m 2755 -g weirmon "$SETTINGS"
    [ -e "$SETTINGS/environment" ] || install -m 600 /dev/null "$SETTINGS/environment"
    [ -d "$DATA" ] || install -d -m 750 -o weirmon -g weirmon "$DATA"
    chown -RhH --from=root weirmon: "$DATA"
}

build_release() {
    local wanted="[$extras]" pip=(--quiet --no-cache-dir --disable-pip-version-check)
    [ "$extras" != none ] || wanted=""
    say "Installing weirmon into $release ..."
    # /tmp may be in memory, of which a Pi has little.
    local -x TMPDIR=/var/tmp
    if [ -n "$wheels" ]; then
        local own=("$wheels"/weirmon-*.whl) pips=("$wheels"/pip-*.whl)
        [[ ${#own[@]} = 1 && -f ${own[0]} && -f ${pips[0]} ]] ||
            fail "$wheels must hold one wheel of weirmon and one of pip; fill an empty folder with deploy/wheels.sh" 2
        # Debian's python3-venv may be missing, so pip is run from its own wheel.
        python3 -m venv --without-pip "$release"
        "$release/bin/python" "${pips[0]}/pip" install "${pip[@]}" --no-index --find-links "$wheels" \
            "${pips[0]}" "${own[0]}$wanted" ||
            fail "the wheels do not fit; make them with: deploy/wheels.sh FOLDER $(uname -m) $python_version"
    else
        python3 -m venv "$release"
        "$release/bin/pip" install "${pip[@]}" --prefer-binary "$SOURCE$wanted" ||
            fail "pip failed; check the network, the clock and the free space. For 32 bits, see docs/service.md"
    fi
    local extra
    for extra in ${extras//,/ }; do
        [ "$extra" = none ] || grep -qix "Provides-Extra: $extra" "$release"/lib/*/site-packages/weirmon-*/METADATA ||
            fail "--extras: weirmon has no part called $extra; docs/service.md lists them" 2
    done
    echo "$extras" >"$release/extras"
    # Raspberry Pi OS has the GPIO driver that fits its kernel and its Python.
    local file
    for file in /usr/lib/python3/dist-packages/{lgpio.py,_lgpio*.so}; do
        [ ! -e "$file" ] || ln -sf "$file" "$release/lib/python$python_version/site-packages/"
    done
    as_service "$release/bin/python" -P -c 'import monitor.cli.app, monitor.daemon.loop' || fail "the new version does not load"
}

point_at() {
    ln -sfn "$1" "$CURRENT.new"
    sync --file-system "$RELEASES"
    mv -T "$CURRENT.new" "$CURRENT"
    sync --file-system /opt
}

start_service() {
    systemctl reset-failed weirmon 2>/dev/null || true
    systemctl start weirmon || return
    local first
    first=$(systemctl show --value --property MainPID weirmon)
    sleep $STEADY_S
    systemctl is-active --quiet weirmon && [ "$(systemctl show --value --property MainPID weirmon)" = "$first" ]
}

# Until the new version is seen to work, any way out leads through here.
go_back() {
    trap '' INT TERM
    set +e
    if $switched; then
        if systemd_runs; then systemctl stop weirmon; fi
        [ -z "$backup" ] || store_step "$release" restore "$backup" "$STAMP"
        if [ -n "$previous" ]; then point_at "$previous"; else rm -f "$CURRENT" "$COMMAND"; fi
        if [ -f "$release/previous.service" ]; then
            install -m 644 "$release/previous.service" "$UNIT"
        else
            systemctl --quiet disable weirmon
            rm -f "$UNIT"
        fi
        if systemd_runs; then systemctl daemon-reload; fi
    fi
    rm -rf "$release"
    if $was_running && ! systemctl start weirmon; then
        say "The earlier version is back in place, but did not start; see: journalctl -u weirmon" >&2
    elif [ -n "$previous" ]; then
        say "The upgrade failed, and the earlier version is still in place." >&2
    fi
}

install_release() {
    release=$RELEASES/$STAMP-$$ previous="" backup="" switched=false was_running=false
    [ ! -e "$CURRENT" ] || previous=$(realpath "$CURRENT")
    local wanted_running=false
    # One that was stopped on purpose stays stopped. One that is down for a fault may be what the upgrade mends.
    if systemd_runs && [ -e "$CONFIG" ]; then
        [[ -e $UNIT && $(systemctl is-active weirmon) = inactive ]] || wanted_running=true
    fi
    mkdir -p "$RELEASES"
    trap go_back EXIT
    trap 'exit 130' INT TERM

    build_release
    if [ -e "$CONFIG" ]; then
        as_service "$release/bin/weirmon" check >/dev/null ||
            fail "the new version refuses $CONFIG; put that right, and run this again" 2
        local due
        due=$(store_step "$release" due) || fail "the new version cannot use the store"
        if $wanted_running; then
            [ "$(systemctl is-active weirmon)" = failed ] || was_running=true
            systemctl stop weirmon
        fi
        if [ "$due" = yes ] && $backs_up; then
            say "The store needs a migration, so it is backed up first ..."
            backup=$(store_step "$release" back-up "$STAMP") ||
                fail "no backup could be made; put that right, or make your own and add --no-backup"
            say "The backup is $backup. Delete it once you trust the new version."
        fi
    fi

    # The switch comes before the migration, so a power cut leaves either version with a store that it can open.
    [ ! -f "$UNIT" ] || cp "$UNIT" "$release/previous.service"
    if [[ -d $CURRENT && ! -L $CURRENT ]]; then # It was installed by hand.
        previous=$RELEASES/before-$STAMP
        mv -T "$CURRENT" "$previous"
    fi
    switched=true
    point_at "$release"
    install -D -m 644 "$SOURCE/systemd/weirmon.service" "$UNIT"
    install -D -m 755 "$SOURCE/deploy/weirmon.sh" "$COMMAND"
    [ -f "$release/previous.service" ] || systemctl --quiet enable weirmon
    sync --file-system "$UNIT"
    if systemd_runs; then systemctl daemon-reload; fi
    [ "${due:-no}" = no ] || store_step "$release" migrate || fail "the store could not be migrated"
    if $wanted_running && ! start_service; then
        journalctl --unit weirmon --lines 10 --no-pager >&2 || true
        fail "the new version did not start, or did not stay up"
    fi
    trap - EXIT INT TERM

    find "$RELEASES" -mindepth 1 -maxdepth 1 ! -samefile "$release" -exec rm -rf {} +
    version=$("$CURRENT/bin/weirmon" --version)
    if $wanted_running; then
        outcome="$version is installed and running. Next: sudo weirmon doctor"
    elif [ -e "$CONFIG" ]; then
        outcome="$version is installed, and not running. Next: sudo systemctl start weirmon"
    else
        outcome="$version is installed. Plug the sensor in, and run: sudo weirmon init"
    fi
}

uninstall() {
    if [ -e "$UNIT" ]; then
        if systemd_runs; then systemctl stop weirmon; fi
        systemctl --quiet disable weirmon
    fi
    rm -rf "$UNIT" "$COMMAND" "$CURRENT" "$RELEASES" /var/cache/weirmon
    if systemd_runs; then systemctl daemon-reload; fi
    say "weirmon is removed. Kept: $DATA, $SETTINGS, the user weirmon and any broker."
}

wheels="" extras="" wants_broker=false backs_up=true removes=false
while [ $# -gt 0 ]; do
    case $1 in
    --mosquitto) wants_broker=true ;;
    --no-backup) backs_up=false ;;
    --uninstall) removes=true ;;
    --wheels)
        [ -d "${2:-}" ] || fail "--wheels: '${2:-}' is not a folder; name one that deploy/wheels.sh filled" 2
        wheels=$(realpath "$2") && shift
        ;;
    --extras)
        [[ ${2:-} =~ ^[a-z]+(,[a-z]+)*$ ]] || fail "--extras: give a list such as gpio,postgres, or all, or none" 2
        extras=$2 && shift
        ;;
    -h | --help) usage && exit ;;
    *) usage >&2 && fail "$1 is not an option" 2 ;;
    esac
    shift
done

[ "$(id -u)" = 0 ] || fail "this needs root; run it with sudo" 2
for tool in dpkg-query systemctl; do
    command -v $tool >/dev/null || fail "this is for Debian or Raspberry Pi OS with systemd, and $tool is missing" 2
done
exec 9>/run/weirmon-install.lock
flock --nonblock 9 || fail "another installation is under way; wait for it"

if $removes; then
    uninstall
    exit
fi
[ -n "$extras" ] || extras=$(cat "$CURRENT/extras" 2>/dev/null || echo all)
if [ -n "$wheels" ]; then need_packages python3; else need_packages python3 python3-venv ca-certificates; fi
if $wants_broker; then need_packages mosquitto; fi
python_version=$(python3 -c 'import sys; print(*sys.version_info[:2], sep=".")')
dpkg --compare-versions "$python_version" ge 3.11 ||
    fail "weirmon needs Python 3.11 or later, and this is $python_version; use Debian 12 (bookworm) or later" 2
make_user_and_folders
install_release
if $wants_broker; then
    bash "$SOURCE/deploy/broker.sh"
elif bash "$SOURCE/deploy/lift-size-limit.sh" /etc/mosquitto/conf.d/weirmon.conf; then
    say "mosquitto no longer limits messages to 64 KiB."
    if systemd_runs; then systemctl try-reload-or-restart mosquitto || say "Restart mosquitto for that to apply." >&2; fi
fi
say "$outcome"
