"""Every check, in the order in which a reading meets what is checked."""

from collections.abc import Iterator
from pathlib import Path

from monitor.config.load import Loaded
from monitor.doctor import broker, kernel, machine, modbus_server, ports, recipients, store
from monitor.doctor.finding import Finding, ok
from monitor.store.engine.address import folder_of


def examine(loaded: Loaded, *, send: bool, thorough: bool) -> Iterator[Finding]:
    config = loaded.config
    yield ok("configuration", f"{loaded.path} is valid, with {len(config.stations):,} station(s)")
    folders = {config.store.url.parent: "the store"} if isinstance(config.store.url, Path) else {}
    if config.schedule and (config.schedule.backup or config.schedule.reports):
        folders.setdefault(config.schedule.folder_in(folder_of(config.store.url)), "backups and reports")
    yield from machine.examine_service(loaded, list(folders))
    yield from ports.examine(config)
    yield from kernel.examine(config)
    yield from broker.examine(config)
    yield from machine.examine_clock()
    for folder, holds in folders.items():
        yield machine.examine_folder(folder, holds, config.store.min_free_mb, must_be_local=holds == "the store")
    yield from store.examine(config, thorough)
    yield from modbus_server.examine(config)
    yield from recipients.examine(config, send)
