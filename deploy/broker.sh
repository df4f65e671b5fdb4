#!/bin/bash
# The part of `install.sh --mosquitto` that sets the broker up. Passwords that exist are kept.
set -euo pipefail
umask 077

QUEUE=/etc/mosquitto/conf.d/weirmon.conf
ACCESS=/etc/mosquitto/conf.d/weirmon-access.conf
PASSWORDS=/etc/mosquitto/weirmon-passwords
CONFIG=/etc/weirmon/weirmon.toml
SECRETS=/etc/weirmon/environment
SENSOR_PASSWORD=/etc/weirmon/sensor-password

new_password() { python3 -c 'import secrets; print(secrets.token_hex(16))'; }

make_passwords() {
    # On a line of its own, even if the last has no end.
    grep -q '^MQTT_PASSWORD=' $SECRETS || printf '\nMQTT_PASSWORD=%s\n' "$(new_password)" >>$SECRETS
    [ -s $SENSOR_PASSWORD ] || new_password >$SENSOR_PASSWORD
    # Through a file, since other users can see a command's arguments.
    {
        echo "weirmon:$(bash "$(dirname "$0")/weirmon.sh" --as-service printenv MQTT_PASSWORD)"
        echo "sensor:$(cat $SENSOR_PASSWORD)"
    } >$PASSWORDS.new
    mosquitto_passwd -U $PASSWORDS.new
    chown mosquitto: $PASSWORDS.new
    mv $PASSWORDS.new $PASSWORDS
}

before=$(mktemp -d)
trap 'rm -rf "$before"' EXIT
cp -a /etc/mosquitto/conf.d "$before"

install -m 644 "$(dirname "$0")/mosquitto.conf" $QUEUE
needs_login=false
own_rules='^\s*(listener|port|password_file|allow_anonymous|plugin|auth_plugin)\s'
if [ ! -e $ACCESS ] && grep -qsE "$own_rules" /etc/mosquitto/mosquitto.conf /etc/mosquitto/conf.d/*.conf; then
    echo "mosquitto has listeners or passwords of your own, so only its queue was set."
elif [ ! -e $ACCESS ]; then
    [ -e $PASSWORDS ] || make_passwords
    printf '%s\n' "listener 1883" "allow_anonymous false" "password_file $PASSWORDS" >$ACCESS
    chmod 644 $ACCESS
    echo "The broker listens on port 1883. Sensors log in as 'sensor', with the password in $SENSOR_PASSWORD."
    needs_login=true
fi

systemctl --quiet enable mosquitto
if [ ! -d /run/systemd/system ]; then
    : # An image is being prepared, so nothing runs.
elif diff -rq "$before/conf.d" /etc/mosquitto/conf.d >/dev/null; then
    systemctl start mosquitto
elif ! systemctl restart mosquitto; then
    rm -f $QUEUE $ACCESS
    cp -a "$before/conf.d" /etc/mosquitto/
    systemctl reset-failed mosquitto
    systemctl restart mosquitto
    echo "mosquitto did not start with the new settings, so they were taken back; see: journalctl -u mosquitto" >&2
    exit 1
fi

if $needs_login && [ -e $CONFIG ]; then
    added=$(/opt/weirmon/bin/python -P "$(dirname "$0")/broker_login.py" $CONFIG)
    if [ "$added" = yes ]; then echo "weirmon's login to the broker is now in $CONFIG."; fi
    # Only a restart gives the service its new password, which a station that is added later needs too.
    if [ -d /run/systemd/system ]; then systemctl try-restart weirmon; fi
fi
