#!/bin/bash
# Try the installer for real, in a Debian root of its own. It needs root, debootstrap, systemd-container and a network.
# Usage: deploy/trial/run.sh FOLDER [SUITE]     The folder keeps the pristine root, so a second run is quicker.
set -euo pipefail

EARLIER=fae7fcd # The first release, which was installed by hand.
source=$(cd "$(dirname "$0")/../.." && pwd)
folder=$(realpath -m "${1:?name a folder for the Debian root}") suite=${2:-bookworm}
pristine=$folder/$suite root=$folder/$suite-trial

if [ ! -d "$pristine" ]; then
    mkdir -p "$folder"
    debootstrap --variant=minbase --include=systemd,systemd-sysv,dbus,udev,ca-certificates "$suite" "$pristine.new"
    mv "$pristine.new" "$pristine"
fi
rm -rf --one-file-system "$root"
cp -a "$pristine" "$root"
mkdir -p "$root/root/weirmon" "$root/root/earlier"
git -C "$source" ls-files -z --cached --others --exclude-standard | tar -C "$source" --null -T - -c |
    tar -C "$root/root/weirmon" -x
git -C "$source" archive $EARLIER | tar -C "$root/root/earlier" -x
touch "$root/etc/weirmon-trial"
echo "127.0.0.1 localhost" >"$root/etc/hosts"

container() {
    SYSTEMD_NSPAWN_UNIFIED_HIERARCHY=1 systemd-nspawn --quiet --directory "$root" --register=no --keep-unit \
        --link-journal=no --console=pipe "$@" </dev/null
}

# With this machine's network and authorities, but without systemd: no service may start on that network.
printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d"
chmod +x "$root/usr/sbin/policy-rc.d"
container --as-pid2 --bind-ro /etc/ssl/certs/ca-certificates.crt:/root/authorities.crt \
    --setenv PIP_CERT=/root/authorities.crt /root/weirmon/deploy/trial/online.sh
rm "$root/usr/sbin/policy-rc.d"

# Booted, with no network at all. The container may ask about the clock, but has no capability to set it.
cat >"$root/etc/systemd/system/trial.service" <<END
[Unit]
Wants=multi-user.target
After=multi-user.target
SuccessAction=poweroff
FailureAction=poweroff
[Service]
Type=oneshot
TimeoutStartSec=30min
ExecStart=/root/weirmon/deploy/trial/booted.sh
StandardOutput=truncate:/root/booted.log
END
container --boot --private-network --system-call-filter='adjtimex clock_adjtime' -- systemd.unit=trial.service >/dev/null
cat "$root/root/booted.log"
grep -qx 'The trial passed.' "$root/root/booted.log"
