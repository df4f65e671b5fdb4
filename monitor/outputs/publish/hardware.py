"""What tells this computer from one that runs a copy of its card."""

from contextlib import suppress
from pathlib import Path

SYS = Path("/sys")
_BURNT_IN = "0"  # The kernel's `addr_assign_type` of an address that is neither random nor set.


def hardware_id() -> str:
    """The board's serial number, as a Pi has, or else the addresses of its network cards. Empty if it shows neither."""
    with suppress(OSError):
        return (SYS / "firmware/devicetree/base/serial-number").read_bytes().hex()
    addresses = []
    for card in SYS.glob("class/net/*"):
        with suppress(OSError):
            if (card / "device").exists() and (card / "addr_assign_type").read_text().strip() == _BURNT_IN:
                addresses.append((card / "address").read_text().strip())
    return " ".join(sorted(addresses))
