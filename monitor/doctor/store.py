"""Checks of the store, and of what it shows of the stations and the notices. They never create or migrate it."""

import os
import re
import shlex
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from sqlalchemy import Connection

from monitor.base.errors import WeirmonError
from monitor.base.quality import Flag
from monitor.base.units import format_duration
from monitor.clock.times import HOUR_US, SECOND_US, local_time, now_us
from monitor.config.errors import some_stations
from monitor.config.forwarded import ForwardedSensorSection
from monitor.config.site import Config
from monitor.doctor.finding import Finding, Verdict, fault, ok, user_name, warning
from monitor.queries.forwarding import current_stations, progress
from monitor.store import damage, outbox, readings, schema, stations
from monitor.store.database import Store
from monitor.store.engine.address import Server

_OVERDUE_US = 300 * SECOND_US


def examine(config: Config, thorough: bool) -> Iterator[Finding]:
    try:
        address = config.store.url
        if isinstance(address, Server):
            findings = list(_server(address, len(config.stations)))
        else:
            findings = list(_file(address, thorough))
        yield from findings
        if all(finding.verdict is not Verdict.FAULT for finding in findings):
            yield from _contents(config)
    except WeirmonError as error:
        yield _failure(error)
    except OSError as error:
        yield fault("store", f"{error.filename}: {error.strerror}", "check the path, and the folder's permissions")


def _failure(error: WeirmonError) -> Finding:
    """An error as a finding: its message is split into the cause and the remedy with which it ends."""
    parts = re.fullmatch(r"(.*\)): (.*)", str(error), re.DOTALL) or re.fullmatch(r"(.*); (.*)", str(error), re.DOTALL)
    return fault("store", parts[1], parts[2]) if parts else fault("store", str(error), "check [store] url")


def _server(server: Server, station_count: int) -> Iterator[Finding]:
    with closing(Store(server)) as store, store.reading() as connection:
        found = damage.find_on_server(connection)
    if found:
        yield fault("store", f"{server} is damaged ({found})", "have its administrator run pg_amcheck, and repair it")
    else:
        yield ok("store", f"{server} answers, and reports no damage")
    from monitor.store.engine.postgres.connection import server_warnings

    for message in server_warnings(server, station_count):
        detail, _, remedy = message.rpartition("; ")
        yield warning("store", detail or remedy, remedy)


def _awaiting_salvage(path: Path) -> list[Path]:
    if not path.parent.is_dir():
        return []
    aside = damage.all_set_aside(path)
    # Only a sound store is opened for writing, as closing it may fold its log into it.
    with suppress(WeirmonError):
        if aside and path.exists() and not damage.find_in_file(path):
            with closing(Store(path)) as store, store.reading() as connection:
                return damage.unsalvaged(connection, path)
    return aside


def _file(path: Path, thorough: bool) -> Iterator[Finding]:
    for old in _awaiting_salvage(path):
        remedy = f"`weirmon salvage {shlex.quote(str(old))}` takes its readings over"
        yield warning("store", f"{old} was found damaged, and set aside", remedy)
    files = [Path(f"{path}{ending}") for ending in ("", "-wal", "-shm", ".lock")]
    denied = [str(file) for file in files if file.exists() and not os.access(file, os.R_OK | os.W_OK)]
    if denied:
        remedy = f"sudo chown {user_name()}: {shlex.join(denied)}, or run this as the daemon's user"
        yield fault("store", f"{user_name()} may not write to {', '.join(denied)}", remedy)
    elif not path.exists():
        return
    elif found := damage.find_in_file(path, thorough):
        remedy = "stop the daemon; `weirmon salvage` then recovers what can be read. Check the card and the supply"
        yield fault("store", f"{path} is damaged ({found})", remedy)
    else:
        yield ok("store", f"{path} is sound, at {path.stat().st_size / 1e6:,.1f} MB")


def _contents(config: Config) -> Iterator[Finding]:
    with closing(Store(config.store.url)) as store:
        revision = store.revision()
        if revision is None:
            yield warning("store", "nothing has been recorded yet", "start the service, or `weirmon run`")
        elif revision != schema.REVISION:
            yield warning("store", "is from an earlier version", "restart the daemon, which brings it up to date")
        else:
            with store.reading() as connection:
                findings = [
                    *_stations(connection, config),
                    *_forwarding(connection, config),
                    *_notices(connection, config),
                ]
            yield from findings


def _stations(connection: Connection, config: Config) -> Iterator[Finding]:
    time_us = now_us()
    rows = stations.by_name(connection)
    configured = current_stations(connection, config, config.stations)
    live = [name for name, station in configured.items() if station.source != "file"]
    never = []
    faulty = []
    silent = {}  # For how long.
    ahead = {}  # Up to when.
    for name in live:
        last = readings.latest(connection, rows[name].id, time_us) if name in rows else None
        if last is None:
            never.append(name)
            continue
        newest_us = rows[name].last_time_us or 0
        if newest_us > time_us + HOUR_US:
            ahead[name] = newest_us
        if time_us - last.time_us > configured[name].stale_after_s * SECOND_US:
            silent[name] = format_duration((time_us - last.time_us) / SECOND_US)
        elif last.flags & Flag.SENSOR_FAULT:
            faulty.append(name)
    if never:
        yield warning("readings", f"none yet from {some_stations(never)}", _how_to_probe(config, never[0]))
    if silent:
        name = next(iter(silent))
        detail = f"have stopped at {some_stations(list(silent))}; the last from {name} is {silent[name]} old"
        yield fault("readings", detail, f"check that the daemon runs; {_how_to_probe(config, name)}")
    if faulty:
        remedy = f"check its aim, its face and `height`; {_how_to_probe(config, faulty[0])}"
        yield warning("readings", f"the latest is a sensor fault at {some_stations(faulty)}", remedy)
    if ahead:
        latest = local_time(max(ahead.values()), config.zone)
        detail = f"is behind readings of {some_stations(list(ahead))}, up to {latest}"
        yield warning("clock", detail, "check this computer's date, and the sensor's")
    current = len(live) - len(never) - len(silent) - len(faulty)
    if current:
        yield ok("readings", f"are current at {current:,} of {len(live):,} station(s)")


def _how_to_probe(config: Config, name: str) -> str:
    sensor = config.stations[name].sensor
    if isinstance(sensor, ForwardedSensorSection):
        return f"`weirmon doctor` at the unit {sensor.field_unit!r} checks its sensor, its clock and its link"
    return f"`weirmon probe {shlex.quote(name)}` shows what the sensor sends"


def _forwarding(connection: Connection, config: Config) -> Iterator[Finding]:
    sent = {name: each for name, each in progress(config, connection).items() if not each.is_hub}
    waiting = f"{sum(each.waiting or 0 for each in sent.values()):,} reading(s) wait for the hub"
    if troubles := [each.trouble for each in sent.values() if each.trouble]:
        yield fault("forwarding", waiting, troubles[0])
    elif unheard := [name for name, each in sent.items() if not each.as_of_us]:
        yield warning("forwarding", f"has not begun for {some_stations(unheard)}", "check that the daemon runs")
    elif sent:
        yield ok("forwarding", f"worked when last noted; {waiting}")


def _notices(connection: Connection, config: Config) -> Iterator[Finding]:
    counts = outbox.counts(connection)
    for name, oldest_us in outbox.oldest(connection).items():
        age_us = now_us() - oldest_us
        if name in config.notify and age_us > _OVERDUE_US:
            detail = f"{counts[name]} notice(s) for {name} have waited for up to {format_duration(age_us / SECOND_US)}"
            yield fault("recipients", detail, "check its `url` and the network; `weirmon doctor --send` tries it")
