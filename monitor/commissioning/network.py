"""The names and addresses by which others reach this computer. Nothing is sent to find them."""

import fcntl
import socket
import struct
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path

from monitor.config.web import Address

_SIOCGIFADDR = 0x8915
_VIRTUAL = ("docker", "br-", "veth", "virbr")
_MDNS = Path("/run/avahi-daemon")


def addresses() -> list[str]:
    """This computer's IPv4 addresses on real networks."""
    found = []
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for _, interface in socket.if_nameindex():
            with suppress(OSError):  # It has no address.
                reply = fcntl.ioctl(handle, _SIOCGIFADDR, struct.pack("256s", interface.encode()))
                address = ip_address(reply[20:24])
                if not (address.is_loopback or interface.startswith(_VIRTUAL)):
                    found.append(str(address))
    return found


def urls(listen: Address) -> list[str]:
    """What to type into a browser to reach a server that listens there."""
    hosts = [listen.host]
    if ip_address(listen.host).is_unspecified:
        by_name = [f"{socket.gethostname().lower().partition('.')[0]}.local"] if _MDNS.exists() else []
        hosts = [*addresses(), *by_name] or ["127.0.0.1"]
    return [f"http://{Address(host, listen.port)}/" for host in hosts]
