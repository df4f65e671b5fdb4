"""What `weirmon check` tries outside the file: certificates, libraries, the store's server and the ports."""

import os
from collections.abc import Iterable, Iterator

from monitor.adapters.mqtt.connect import tls_context
from monitor.adapters.wired import sysfs
from monitor.adapters.wired.ports import header_advice
from monitor.config.kernel_sensor import KernelSection
from monitor.config.site import Config
from monitor.config.wired_sensors import WiredSection
from monitor.outputs.notify.sender import senders
from monitor.store.engine.address import Server


def require_usable(config: Config) -> None:
    """Refuse what the daemon would refuse at its start."""
    for table, section in (("mqtt", config.mqtt), ("forward", config.forward), ("hub", config.hub)):
        if section:
            tls_context(section, table)
    senders(config.recipient_urls)
    if config.relays:
        from monitor.outputs.relays.pins import require_gpiozero

        require_gpiozero()


def remarks(config: Config, names: Iterable[str]) -> Iterator[str]:
    """Lines to print about the store's server, and about the ports of the named stations."""
    if isinstance(config.store.url, Server):
        from monitor.store.database import require_psycopg

        require_psycopg()
        from monitor.store.engine.postgres.connection import server_warnings

        for warning in server_warnings(config.store.url, len(config.stations)):
            yield f"Warning: {warning}"
        yield "The `disk` alarm cannot see a server's disk; watch that on the server."
    unplugged: dict[str, list[str]] = {}
    for name in names:
        sensor = config.section(name).sensor
        if isinstance(sensor, KernelSection):
            try:
                sysfs.find(sensor.port).channel(sensor.channel_name)
            except sysfs.NotFound as error:
                yield f"Warning: {name}: {error}; `weirmon run` will wait for it"
        elif isinstance(sensor, WiredSection) and (advice := header_advice(sensor.port)):
            yield f"Warning: {name}: {advice}"
        elif isinstance(sensor, WiredSection) and "://" not in sensor.port and not os.access(sensor.port, os.F_OK):
            unplugged.setdefault(sensor.port, []).append(name)
    for port, (first, *others) in unplugged.items():
        more = f" and {len(others)} more" if others else ""
        yield f"Warning: {first}{more}: {port} does not exist just now; `weirmon run` will wait for it"
