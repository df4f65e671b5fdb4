#!/bin/bash
# The first half of the trial: with a network, as when an image is prepared.
# shellcheck source=deploy/trial/common.sh
. "$(dirname "$0")/common.sh"

step "A fresh install from the network, on a system without Python"
fails command -v python3
installer --mosquitto
weirmon init --yes --sensor mqtt
weirmon check | holds 'the store is /var/lib/weirmon/weirmon.db'
[ "$(stat -c '%a %U %G' /etc/weirmon/weirmon.toml)" = "640 root weirmon" ]
systemctl is-enabled weirmon mosquitto
du -sh /opt/weirmon/

step "Wheels for the second half"
python=$(python3 -c 'import sys; print(*sys.version_info[:2], sep=".")')
weirmon/deploy/wheels.sh wheels "$(uname -m)" "$python"
/opt/weirmon/bin/pip wheel --quiet --no-deps --wheel-dir earlier-wheel ./earlier
/opt/weirmon/bin/pip download --quiet --dest mail-wheels aiosmtpd
/opt/weirmon/bin/pip download --quiet --dest workbook-wheels openpyxl # The first release needs it too.
weirmon/deploy/debian-packages.sh curl mbpoll mosquitto-clients

forget_weirmon
rm /etc/mosquitto/conf.d/weirmon* /etc/mosquitto/weirmon-passwords
apt-get purge -y -qq --autoremove 'python3*-venv' >/dev/null
