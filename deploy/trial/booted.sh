#!/bin/bash
# The second half of the trial: under a real systemd, with no network.
# shellcheck source=deploy/trial/common.sh
. "$(dirname "$0")/common.sh"

CONFIG=/etc/weirmon/weirmon.toml
STORE=/var/lib/weirmon/weirmon.db
TOKEN=$(head -c 24 /dev/urandom | base64) && export TOKEN
JOBS="name LIKE 'last backup%' OR name LIKE 'last % report %'" # Each is stored with the daemon's name, and without.

sql() {
    python3 -c 'import sqlite3, sys; c = sqlite3.connect(sys.argv[1], timeout=30, isolation_level=None)
print(*c.execute(sys.argv[2]).fetchone() or ()); c.close()' "${2:-$STORE}" "$1"
}
count() { [ -s $STORE ] && sql "SELECT reading_count FROM stations WHERE name = '$1'"; }
has() { [ "$(count "$1")" -ge "$2" ]; }
records() { soon has separator 1 && soon has separator $(($(count separator) + 2)); }
revision() { sql 'SELECT version_num FROM alembic_version' "$@"; }
scheduled() { [ "$(sql "SELECT count(*) FROM properties WHERE $JOBS")" = 4 ]; }
unit() { systemctl show --value --property "$1" weirmon; }
unit_is() { [ "$(unit "$1")" = "$2" ]; }
logged() { journalctl -u weirmon --no-pager | holds "$1"; }
fetch() { curl --fail --silent --header "Authorization: Bearer $TOKEN" "http://127.0.0.1:8080$1"; }
publish() { mosquitto_pub -u sensor -P "$(cat /etc/weirmon/sensor-password)" -q 1 -t site/level -l; }

override() {
    mkdir -p /etc/systemd/system/weirmon.service.d
    printf '%s\n' '[Service]' "$@" >/etc/systemd/system/weirmon.service.d/trial.conf
    systemctl daemon-reload
}

separator() {
    cat <<END
[stations.separator]
sensor = { source = "serial", port = "/dev/sensor", protocol = "a02yyuw", height = "400 mm", interval = "0.5 s" }
structure = { type = "pipe-weir", diameter = "153.4 mm", crest_height = "63.4 mm" }
separator = { nominal_flow = "3 L/s" }
END
}

systemd-run --quiet python3 /root/weirmon/deploy/trial/sensor.py

step "A newcomer, from wheels and without python3-venv: the installer and init, and no editor"
fails python3 -c 'import ensurepip' 2>/dev/null
installer --wheels wheels
PYTHONPATH=weirmon:$(echo mail-wheels/*.whl | tr ' ' :) python3 -m deploy.trial.newcomer
records

step "A broker and its station come later, and a secret is the same to systemd and to the command"
installer --wheels wheels --mosquitto
weirmon init --add --yes --kind overflow --sensor mqtt --height "400 mm" --start yes
soon logged subscribed
echo 300 | publish
soon has overflow 1
/opt/weirmon/bin/python -c 'from monitor.config.secrets import line
print(line("ODD", "".join(map(chr, range(32, 127))) + "é\\"), end="")' >>/etc/weirmon/environment
odd=$(systemd-run --quiet --pipe --property EnvironmentFile=/etc/weirmon/environment printenv ODD)
[[ $(printf %s "$odd" | wc -c) = 98 && $odd = "$(weirmon --as-service printenv ODD)" ]]
forget_weirmon
rm /etc/mosquitto/conf.d/weirmon* /etc/mosquitto/weirmon-passwords
journalctl --rotate && sleep 2 && journalctl --quiet --vacuum-time=1s # Later steps search the log.

step "A fresh install with mosquitto, set up by a script"
installer --wheels wheels --mosquitto
weirmon init --yes --station outfall --sensor mqtt --value mm --time ts
separator >>$CONFIG
cat >>$CONFIG <<'END'
[web.users.trial]
role = "operator"
token = "${TOKEN}"
[publish]
[notify.ops]
url = "json://127.0.0.1:9/${HOOK}"
[relays.horn]
pin = 17
station = "separator"
alarm = "bypass"
[schedule]
backup = "daily"
reports = [{ station = "separator", kind = "separator" }]
END
printf '%s\n' "HOOK='a\$b'" "TOKEN=$TOKEN" GPIOZERO_PIN_FACTORY=mock >>/etc/weirmon/environment
[ "$(weirmon --as-service printenv HOOK)" = "a\$b" ]

step "Everything works in the sandbox, with every forbidden system call but two made fatal"
override SystemCallErrorNumber= 'SystemCallFilter=mbind setpriority' \
    "ExecStartPre=/opt/weirmon/bin/python -c 'import ctypes, monitor.clock.system as clock; \
assert clock.boot_id() and ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) >= 0'"
systemctl start weirmon
records
soon logged subscribed
for page in /healthz /metrics /api/v1/status /; do fetch $page >/dev/null; done
soon scheduled
PYTHONPATH=$(echo workbook-wheels/*.whl | tr ' ' :) /opt/weirmon/bin/python -P weirmon/deploy/trial/actions.py
systemctl stop weirmon
sql "UPDATE properties SET value = '1700000000000000' WHERE $JOBS"
systemctl start weirmon
soon logged 'made the scheduled backup'
soon logged 'made the scheduled separator report'
ls /var/lib/weirmon/scheduled
fails logged 'Traceback\|not permitted\|Read-only\|signal\|restart counter'

step "The doctor, beside the daemon"
weirmon doctor | tee doctor.log
holds 'ok .*in use by weirmon' <doctor.log
holds 'broker .*accepts the login' <doctor.log
sed -i 's|^backup = .*|&\nfolder = "/var/tmp/backups"|' $CONFIG
fails weirmon doctor >doctor.log
holds 'FAULT .*may not write to /var/tmp/backups' <doctor.log
sed -i '/^folder = /d' $CONFIG

step "The broker refuses strangers, and keeps 3,000 messages over its own restart"
fails mosquitto_pub -t site/level -m 1
systemctl stop weirmon
now=$(date +%s)
for ago in $(seq 3000 -1 1); do echo "{\"mm\": 300, \"ts\": $((now - ago))}"; done | publish
systemctl restart mosquitto
systemctl start weirmon
soon has outfall 3000

step "Reload takes a right file and refuses a wrong one"
pid=$(unit MainPID)
cp $CONFIG right.toml
echo 'nonsense' >>$CONFIG
fails systemctl reload weirmon
records
sed 's/stations.outfall/stations.renamed/' right.toml >$CONFIG
systemctl reload weirmon
soon has renamed 0
unit_is MainPID "$pid"

step "A killed or frozen daemon is restarted; one with a wrong file is not"
override WatchdogSec=8 TimeoutAbortSec=3
systemctl restart weirmon
sleep 20
unit_is NRestarts 0
kill -KILL "$(unit MainPID)"
soon unit_is NRestarts 1
records
soon unit_is SubState running
kill -STOP "$(unit MainPID)"
soon unit_is NRestarts 2
records
override
echo 'nonsense' >>$CONFIG
fails systemctl restart weirmon
sleep 7
unit_is ActiveState failed
unit_is ExecMainStatus 2
cp right.toml $CONFIG
systemctl start weirmon

step "Running it again changes no password; uninstalling keeps the data"
secrets=$(cat /etc/weirmon/{environment,sensor-password} /etc/mosquitto/weirmon-passwords)
installer --wheels wheels --mosquitto
[ "$(cat /etc/weirmon/{environment,sensor-password} /etc/mosquitto/weirmon-passwords)" = "$secrets" ]
[ "$(find /opt/weirmon-releases -mindepth 1 -maxdepth 1 | wc -l)" = 1 ]
records
installer --uninstall
fails systemctl is-active --quiet weirmon
[[ -z $(ls /opt) && ! -e /usr/local/bin/weirmon && -s $CONFIG ]]
has outfall 3000
forget_weirmon

step "A Modbus client reads port 502, once the unit may open it"
installer --wheels wheels
{ echo "store.url = 'sqlite:///$STORE'" && echo 'modbus_server.listen = 502' && separator; } >$CONFIG
override CapabilityBoundingSet=CAP_NET_BIND_SERVICE AmbientCapabilities=CAP_NET_BIND_SERVICE
systemctl start weirmon
records
mbpoll -1 -0 -B -t 3:float -r 10 127.0.0.1 | holds '\[10\]:.*0.1$'
forget_weirmon

step "The first release, installed by hand, with a store"
useradd --system --no-create-home weirmon
python3 -m venv --without-pip /opt/weirmon
/opt/weirmon/bin/python "$(echo wheels/pip-*.whl)/pip" install --quiet --no-index \
    --find-links wheels --find-links workbook-wheels earlier-wheel/*.whl
mkdir /etc/weirmon
{ echo "store.url = 'sqlite:///$STORE'" && separator; } >$CONFIG
cp earlier/systemd/weirmon.service /etc/systemd/system/
systemctl daemon-reload
systemctl enable --quiet --now weirmon
records
[ "$(revision)" = 0001 ]

step "An upgrade that lacks a wheel never stops it"
pid=$(unit MainPID)
cp -rl wheels fewer-wheels && rm fewer-wheels/numpy-*
fails installer --wheels fewer-wheels
unit_is MainPID "$pid"

step "An upgrade that fails after its migration is taken back, store and all"
before=$(count separator)
override "ExecStartPre=/usr/bin/test ! -e /opt/weirmon/extras"
fails installer --wheels wheels
has separator "$before"
records
migrated=$(revision $STORE.failed-upgrade-*Z)
[[ $(revision) = 0001 && $migrated != 0001 ]]
cmp earlier/systemd/weirmon.service /etc/systemd/system/weirmon.service
override

step "An upgrade backs up, migrates and carries on"
before=$(count separator)
installer --wheels wheels
records
backup=$(echo /var/lib/weirmon/weirmon-before-upgrade-*.db)
[[ $(revision) = "$migrated" && $(revision "$backup") = 0001 ]]
[ "$(sql 'SELECT count(*) FROM readings' "$backup")" -ge "$before" ]
[ "$(weirmon export separator --format jsonl | wc -l)" -gt "$before" ]
weirmon doctor

echo "The trial passed."
