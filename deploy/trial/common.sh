# shellcheck shell=bash
# What both halves of the trial share. They delete and install things, so they run only in the trial's root.
[ -e /etc/weirmon-trial ] || { echo "Start the trial with deploy/trial/run.sh" >&2 && exit 2; }
set -Eeuo pipefail
trap 'echo "FAILED at line ${BASH_LINENO[*]} $LINENO: $BASH_COMMAND"; journalctl -u weirmon -n 30 --no-pager' ERR
cd /root

installer() { /root/weirmon/deploy/install.sh "$@"; }
step() { echo "== $*"; }
fails() { if "$@"; then return 1; fi; }
holds() { grep -- "$1" | cat >/dev/null; } # It reads to the end, so the writer gets no broken pipe.

soon() {
    for _ in $(seq 60); do
        if "$@" >/dev/null 2>&1; then return; fi
        sleep 1
    done
    "$@" || return
}

forget_weirmon() {
    installer --uninstall
    rm -rf /etc/weirmon /var/lib/weirmon /etc/systemd/system/weirmon.service.d
    userdel weirmon
}
