"""Opens the server's port, and says why it cannot be opened."""

import errno
import socket

from monitor.config.web import Address

PRIVILEGED_PORT = (
    "a port below 1024 needs privileges; run `sudo systemctl edit weirmon`, add the lines [Service], "
    "CapabilityBoundingSet=CAP_NET_BIND_SERVICE and AmbientCapabilities=CAP_NET_BIND_SERVICE, and restart it"
)
_REMEDIES = {
    errno.EADDRINUSE: "another program has that port; stop it, or set another port in modbus_server.listen",
    errno.EADDRNOTAVAIL: "this computer has no such address; set modbus_server.listen to its own, or to 0.0.0.0",
    errno.EACCES: PRIVILEGED_PORT,
}


def listen(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    dual_stack = address.host == "::" and socket.has_dualstack_ipv6()
    return socket.create_server(address, family=family, dualstack_ipv6=dual_stack)


def remedy(error: OSError) -> str:
    return _REMEDIES.get(error.errno or 0, f"{error}; check modbus_server.listen")
