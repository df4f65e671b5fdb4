"""The names and addresses by which others reach this computer. Nothing is sent to find them."""

import fcntl
import socket
import struct
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path

from monitor.config.web import Address, WebSection

_SIOCGIFADDR = 0x8915
_OUT_OF_REACH = ("docker", "br-", "veth", "virbr", "wwan", "ppp")  # Virtual, or behind a mobile network's router.
_INTERFACES = Path("/proc/self/net/dev")  # `socket.if_nameindex` needs netlink, which the service may not use.
_MDNS = Path("/run/avahi-daemon")


def addresses() -> list[str]:
    """This computer's IPv4 addresses on real networks."""
    found = []
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for line in _INTERFACES.read_text(errors="replace").splitlines()[2:]:
            interface = line.partition(":")[0].strip()
            with suppress(OSError):  # It has no address.
                reply = fcntl.ioctl(handle, _SIOCGIFADDR, struct.pack("256s", interface.encode()))
                address = ip_address(reply[20:24])
                if not (address.is_loopback or address.is_link_local or interface.startswith(_OUT_OF_REACH)):
                    found.append(str(address))
    return found


def urls(listen: Address) -> list[str]:
    """What to type into a browser to reach a server that listens there."""
    hosts = [listen.host]
    if ip_address(listen.host).is_unspecified:
        by_name = [f"{socket.gethostname().lower().partition('.')[0]}.local"] if _MDNS.exists() else []
        hosts = [*addresses(), *by_name] or ["127.0.0.1"]
    return [f"http://{Address(host, listen.port)}/" for host in hosts]


def dashboard_url(web: WebSection | None) -> str | None:
    """Where another device finds the dashboard, with no slash at the end. None if that cannot be known."""
    if web is None or web.url is not None:
        return (web and web.url) or None
    # Behind a proxy, only the proxy's own address is the way in. Port 0 is another port after each start.
    if web.proxy or web.listen.is_loopback or not web.listen.port:
        return None
    if ip_address(web.listen.host).is_unspecified and not addresses():
        return None
    return urls(web.listen)[0].rstrip("/")
