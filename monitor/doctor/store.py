"""The store's soundness, and what it shows of the stations and the notices. It is never created or migrated."""

import os
import re
import shlex
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from sqlalchemy import Connection, func, select

from monitor.base.errors import WeirmonError
from monitor.base.quality import Flag
from monitor.base.units import format_duration
from monitor.clock.times import HOUR_US, SECOND_US, local_time, now_us
from monitor.config.errors import some_stations
from monitor.config.forwarded import ForwardedSensorSection
from monitor.config.site import Config
from monitor.doctor.finding import Finding, Verdict, fault, ok, user_name, warning
from monitor.queries.forwarding import learn, progress
from monitor.store import damage, readings, schema
from monitor.store.damage import all_set_aside, unsalvaged
from monitor.store.database import Store
from monitor.store.engine.address import Server

_OVERDUE_US = 300 * SECOND_US


def examine(config: Config, thorough: bool) -> Iterator[Finding]:
    try:
        address = config.store.url
        findings = list(
            _server(address, len(config.stations)) if isinstance(address, Server) else _file(address, thorough)
        )
        yield from findings
        if all(finding.verdict is not Verdict.FAULT for finding in findings):
            yield from _contents(config)
    except WeirmonError as error:
        yield _failure(error)
    except OSError as error:
        yield fault("store", f"{error.filename}: {error.strerror}", "check the path, and the folder's permissions")


def _failure(error: WeirmonError) -> Finding:
    """Its message ends with its remedy."""
    parts = re.fullmatch(r"(.*\)): (.*)", str(error), re.DOTALL) or re.fullmatch(r"(.*); (.*)", str(error), re.DOTALL)
    return fault("store", parts[1], parts[2]) if parts else fault("store", str(error), "check [store] url")


def _server(server: Server, stations: int) -> Iterator[Finding]:
    with closing(Store(server)) as store, store.reading() as connection:
        found = damage.find_on_server(connection)
    if found:
        yield fault("store", f"{server} is damaged ({found})", "have its administrator run pg_amcheck, and repair it")
    else:
        yield ok("store", f"{server} answers, and reports no damage")
    from monitor.store.engine.postgres.connection import server_warnings

    for doubt in server_warnings(server, stations):
        detail, _, remedy = doubt.rpartition("; ")
        yield warning("store", detail or remedy, remedy)


def _awaiting_salvage(path: Path) -> list[Path]:
    aside = all_set_aside(path)
    # Only a sound store is opened for writing, as closing it may fold its log into it.
    with suppress(WeirmonError):
        if aside and path.exists() and not damage.find_in_file(path):
            with closing(Store(path)) as store, store.reading() as connection:
                return unsalvaged(connection, path)
    return aside


def _file(path: Path, thorough: bool) -> Iterator[Finding]:
    for old in _awaiting_salvage(path) if path.parent.is_dir() else ():
        remedy = f"`weirmon salvage {shlex.quote(str(old))}` takes its readings over"
        yield warning("store", f"{old} was found damaged, and set aside", remedy)
    files = [each for ending in ("", "-wal", "-shm", ".lock") if (each := Path(f"{path}{ending}")).exists()]
    if denied := [str(each) for each in files if not os.access(each, os.R_OK | os.W_OK)]:
        remedy = f"sudo chown {user_name()}: {shlex.join(denied)}, or run this as the daemon's user"
        yield fault("store", f"{user_name()} may not write to {', '.join(denied)}", remedy)
    elif path.exists() and (found := damage.find_in_file(path, thorough)):
        remedy = "stop the daemon; `weirmon salvage` then recovers what can be read. Check the card and the supply"
        yield fault("store", f"{path} is damaged ({found})", remedy)
    elif path.exists():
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
    time_us, table = now_us(), schema.stations
    learn(config.stations, connection)
    rows = {row.name: row for row in connection.execute(select(table.c.name, table.c.id, table.c.last_time_us))}
    live = [name for name, station in config.stations.items() if station.sensor.source != "file"]
    never, silent, faulty, ahead = [], {}, [], {}
    for name in live:
        last = readings.latest(connection, rows[name].id, time_us) if name in rows else None
        if last is None:
            never.append(name)
            continue
        if (newest_us := rows[name].last_time_us or 0) > time_us + HOUR_US:
            ahead[name] = newest_us
        if time_us - last.time_us > config.stale_after_s(name) * SECOND_US:
            silent[name] = format_duration((time_us - last.time_us) / SECOND_US)
        elif last.flags & Flag.SENSOR_FAULT:
            faulty.append(name)

    def probe(name: str) -> str:
        if isinstance(sensor := config.stations[name].sensor, ForwardedSensorSection):
            return f"`weirmon doctor` at the unit {sensor.field_unit!r} checks its sensor, its clock and its link"
        return f"`weirmon probe {shlex.quote(name)}` shows what the sensor sends"

    if never:
        yield warning("readings", f"none yet from {some_stations(never)}", probe(never[0]))
    for name in list(silent)[:1]:
        detail = f"have stopped at {some_stations(list(silent))}; the last from {name} is {silent[name]} old"
        yield fault("readings", detail, f"check that the daemon runs; {probe(name)}")
    if faulty:
        remedy = f"check its aim, its face and `height`; {probe(faulty[0])}"
        yield warning("readings", f"the latest is a sensor fault at {some_stations(faulty)}", remedy)
    if ahead:
        detail = (
            f"is behind readings of {some_stations(list(ahead))}, up to {local_time(max(ahead.values()), config.zone)}"
        )
        yield warning("clock", detail, "check this computer's date, and the sensor's")
    if current := len(live) - len(never) - len(silent) - len(faulty):
        yield ok("readings", f"are current at {current:,} of {len(live):,} station(s)")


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
    outbox = schema.outbox.c
    query = select(outbox.recipient, func.count(), func.min(outbox.created_us)).group_by(outbox.recipient)
    for name, count, oldest_us in connection.execute(query):
        if name in config.notify and (age_us := now_us() - oldest_us) > _OVERDUE_US:
            detail = f"{count} notice(s) for {name} have waited for up to {format_duration(age_us / SECOND_US)}"
            yield fault("recipients", detail, "check its `url` and the network; `weirmon doctor --send` tries it")
