"""Checks of the computer: its clock, its disk and the service."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from monitor.clock import system
from monitor.commissioning import service
from monitor.config.load import Loaded
from monitor.doctor.finding import Finding, fault, ok, user_name, warning

MOUNTS = Path("/proc/self/mounts")
_IN_MEMORY = ("tmpfs", "ramfs")
_REMOTE = ("nfs", "nfs4", "cifs", "smb3", "fuse.sshfs", "9p")


def examine_clock() -> Iterator[Finding]:
    remedy = "give it a network and run `sudo timedatectl set-ntp true`"
    if system.is_synchronised():
        yield ok("clock", "is synchronised")
    elif system.keeps_time_unpowered():
        yield warning("clock", "is not synchronised, so it will drift", remedy)
    else:
        detail = "is not synchronised and has no battery, so the times of readings are uncertain"
        yield warning("clock", detail, f"{remedy}, or fit a real-time clock")


def examine_folder(folder: Path, holds: str, min_free_mb: int, must_be_local: bool = False) -> Finding:
    """Check a folder's disk. A folder that does not exist yet is judged by the one in which it would be made."""
    folder = Path(os.path.realpath(folder))
    nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    what = f"{folder}, for {holds},"
    if not nearest.is_dir():
        return fault("disk", f"{what} cannot be made, as {nearest} is a file", "correct the path")
    if os.statvfs(nearest).f_flag & os.ST_RDONLY:
        return fault("disk", f"{what} is on a read-only disk", "see `sudo dmesg`; a card that turns read-only is worn")
    if not os.access(nearest, os.W_OK | os.X_OK):
        remedy = f"correct the path, or: sudo install -d -o {user_name()} {folder}"
        return fault("disk", f"{what} cannot be written by {user_name()}", remedy)
    usage = shutil.disk_usage(nearest)
    remedy = "delete old backups and logs, or fit a larger card"
    free = f"{what} has {usage.free / 1e6:,.0f} MB free of {usage.total / 1e6:,.0f}"
    if usage.free < 1e6:
        return fault("disk", free, remedy)
    if usage.free < min_free_mb * 1e6:
        return warning("disk", f"{free}, which is below store.min_free_mb", remedy)
    kind = _file_system(nearest)
    if kind in _IN_MEMORY:
        return warning("disk", f"{what} is in memory, and is lost at a reboot", "choose a folder on a disk")
    if kind == "overlay":
        return warning("disk", f"{what} is on an overlay, which a reboot may discard", "choose a folder on a disk")
    if must_be_local and kind in _REMOTE:
        return warning("disk", f"{what} is on the network, where SQLite cannot lock it", "choose a local disk")
    return ok("disk", free)


def _file_system(path: Path) -> str | None:
    try:
        mounts = [line.split() for line in MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return None
    kinds = {Path(mount_point.replace("\\040", " ")): kind for _, mount_point, kind, *_ in mounts}
    return next((kinds[each] for each in (path, *path.parents) if each in kinds), None)


def examine_service(loaded: Loaded, folders: list[Path]) -> Iterator[Finding]:
    """Check the service, if systemd has one for this very configuration."""
    unit = service.unit()
    if f" {loaded.path.absolute()} " in unit.get("ExecStart", ""):
        yield from judge_service(unit, folders)


def judge_service(unit: dict[str, str], folders: list[Path]) -> Iterator[Finding]:
    """Check the properties that `systemctl show` gives, and that the service may write to the folders."""
    user = unit.get("User") or "root"
    restarts = int(unit.get("NRestarts") or 0)
    if unit["ActiveState"] not in ("active", "reloading"):
        remedy = "sudo systemctl start weirmon; if it stops again, see `journalctl -u weirmon -e`"
        yield fault("service", f"is not running ({unit['ActiveState']}, {unit['SubState']})", remedy)
    elif unit["UnitFileState"] != "enabled":
        yield warning("service", "is running, but will not start at boot", "sudo systemctl enable weirmon")
    elif restarts:
        yield warning("service", f"is running, after {restarts} restart(s) by systemd", "see `journalctl -u weirmon`")
    else:
        yield ok("service", "is running, and starts at boot")
    if user != user_name():
        detail = f"runs as {user}, but permissions were checked for {user_name()}"
        yield warning("service", detail, "run `sudo weirmon doctor`, which checks as the service's user")
    if unit.get("ProtectSystem") != "strict":
        return
    allowed = [Path(each.lstrip("-+")) for each in unit.get("ReadWritePaths", "").split()]
    allowed += [Path("/var/lib", each) for each in unit.get("StateDirectory", "").split()]
    for folder in folders:
        if not any(folder.resolve().is_relative_to(each.resolve()) for each in allowed):
            remedy = (
                f"choose one in /var/lib/weirmon, or add ReadWritePaths={folder} with `sudo systemctl edit weirmon`"
            )
            yield fault("service", f"may not write to {folder}", remedy)
