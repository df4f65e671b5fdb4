"""Checks of serial ports and GPIO. No port is opened: that would take bytes from its reader, or reset an adapter."""

import grp
import os
import re
import socket
import stat
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import urlsplit

from monitor.adapters.wired.ports import console_advice, header_advice, lock_holders, port_advice
from monitor.config.site import Config
from monitor.config.wired_sensors import WiredSection
from monitor.doctor.finding import Finding, fault, ok, user_name, warning

GPIO_CHIP = Path("/dev/gpiochip0")
_DRIVERS = ("lgpio", "RPi", "pigpio")


def examine(config: Config) -> Iterator[Finding]:
    sensors = (station.sensor for station in config.stations.values() if station.sensor.source != "kernel")
    for port in dict.fromkeys(sensor.port for sensor in sensors if isinstance(sensor, WiredSection)):
        yield _gateway(port) if "://" in port else _device(Path(port))
    if config.relays:
        yield _gpio()


def _gateway(url: str) -> Finding:
    host = urlsplit(url).hostname
    try:
        socket.getaddrinfo(host, None)
    except (OSError, UnicodeError):
        return fault("port", f"{url}: the name {host} cannot be looked up", "check `port`, and the network")
    return ok("port", f"{url} has an address; it was not called, as many gateways take only one caller")


def _device(port: Path) -> Finding:
    try:
        status = port.stat()
    except OSError as error:
        remedy = header_advice(str(port)) or "plug it in, or correct `port`; `weirmon probe` lists them"
        return fault("port", f"{port}: {error.strerror}", remedy)
    if not stat.S_ISCHR(status.st_mode):
        return fault("port", f"{port} is not a serial port", "correct `port`; `weirmon probe` lists them")
    if denied := _denied("port", port, "dialout"):
        return denied
    if advice := console_advice(str(port)):
        return fault("port", f"{port} has a login console on it", port_advice(str(port)) or advice)
    users = {pid: _command_of(pid) for pid in _users_of(port, status)}
    others = [f"{Path(words[0]).name} (process {pid})" for pid, words in users.items() if not _is_daemon(words)]
    if others:
        return fault("port", f"{port} is in use by {', '.join(others)}", "stop that program, as it takes the bytes")
    if advice := header_advice(str(port)):
        return warning("port", f"{port} is not pins 8 and 10", advice)
    if re.fullmatch(r"/dev/tty(USB|ACM)\d+", str(port)):
        links = [link for link in Path("/dev/serial/by-id").glob("*") if link.resolve() == port]
        remedy = f'set port = "{links[0]}"' if links else "give it a name with deploy/99-weirmon.rules"
        return warning("port", f"{port} may get another number after a reboot or a replug", remedy)
    return ok("port", f"{port} is in use by weirmon" if users else f"{port} is there, and {user_name()} may use it")


def _denied(check: str, device: Path, usual_group: str) -> Finding | None:
    if os.access(device, os.R_OK | os.W_OK):
        return None
    status = device.stat()
    remedy = f"give it to the group {usual_group} with mode 0660, by a udev rule like deploy/99-weirmon.rules"
    if status.st_gid and status.st_mode & 0o060 == 0o060:
        with suppress(KeyError):
            remedy = f"sudo usermod -aG {grp.getgrgid(status.st_gid).gr_name} {user_name()}, then start weirmon anew"
    return fault(check, f"{user_name()} may not use {device}", remedy)


def _users_of(port: Path, status: os.stat_result) -> list[int]:
    """The other processes that have locked or opened the port. Only root sees that another user has it open."""
    pids = lock_holders(port)
    real = os.path.realpath(port)
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            for descriptor in (process / "fd").iterdir():
                with suppress(OSError):
                    # In a container the same name may be another device.
                    if str(descriptor.readlink()) == real and os.path.samestat(descriptor.stat(), status):
                        pids.add(int(process.name))
    return sorted(pids - {os.getpid()})


def _command_of(pid: int) -> list[str]:
    try:
        return Path(f"/proc/{pid}/cmdline").read_text(errors="replace").split("\0")
    except OSError:
        return ["a program"]


def _is_daemon(words: list[str]) -> bool:
    return bool(re.search(r"(^|/|-m )(weirmon|monitor) run ", " ".join(words)))


def _gpio() -> Finding:
    if find_spec("gpiozero") is None:
        return fault("gpio", "relays need gpiozero, which is not installed", "install weirmon with its extra `gpio`")
    if factory := os.environ.get("GPIOZERO_PIN_FACTORY"):
        return ok("gpio", f"the pins are those of GPIOZERO_PIN_FACTORY={factory}, and were not checked")
    if not GPIO_CHIP.exists():
        return fault("gpio", f"there is no {GPIO_CHIP}", "relays need a Raspberry Pi; remove [relays] elsewhere")
    if not any(map(find_spec, _DRIVERS)):
        return fault("gpio", "gpiozero has no driver", "sudo apt install python3-lgpio, and run the installer again")
    return _denied("gpio", GPIO_CHIP, "gpio") or ok("gpio", f"{user_name()} may use {GPIO_CHIP}; no relay was switched")
