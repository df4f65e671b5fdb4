"""Logs and withdraws visits, and makes the corrections that they call for."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import tzinfo
from functools import partial
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.base.errors import InputError
from monitor.clock.times import HOUR_US, MINUTE_US, local_minute, local_time, now_us
from monitor.config.site import Config
from monitor.history import rule_level
from monitor.history.closed import require_open
from monitor.history.jobs import Job, Progress
from monitor.history.sensed import REACH_US, Sensed, seen_at, with_sensors_figures
from monitor.history.trial import job_for
from monitor.history.visit_effect import Correcting, Effect
from monitor.history.visit_plan import Plan, Planner, Request
from monitor.model.actor import Actor
from monitor.model.bucket import BucketTest
from monitor.model.setup import Setup
from monitor.model.station import Station
from monitor.model.visit import Visit
from monitor.pipeline.transaction import Transaction
from monitor.store import corrections, journal, stations, visits
from monitor.store.database import exists
from monitor.store.engine.locks import WATCHING

MAX_VISITOR_CHARACTERS = 100
MAX_VISITS = 10_000  # Of one station.
_LONGEST_VISIT_US = 24 * HOUR_US
_NEAR_A_VISIT_US = 2 * HOUR_US
_MAX_LEVEL_M = 10_000.0
_MAX_FLOW_M3S = 1e6
_SAME_FLOW = 0.1  # As a share.
_CLOCKS_DIFFER_US = 2 * MINUTE_US
_COMMIT_WAIT_S = 3.0  # The daemon looks once a second for somebody who is watching.


class AlreadyCorrected(InputError):
    """A correction was requested of a visit that has one."""


class Logged(NamedTuple):
    """What was done, or in a dry run would be. A new visit then has the id 0."""

    visit: Visit
    is_new: bool
    warnings: list[str]  # Whatever a person should be asked about first.
    plan: Plan | None = None
    effect: Effect | None = None
    is_right: bool = False  # A correction was requested, and the sensor needs none.


def log_visit(
    config: Config,
    actor: Actor,
    name: str,
    visit: Visit,
    request: Request | None,
    dry_run: bool,
    progress: Progress,
    bucket: BucketTest | None = None,
) -> Logged:
    """Log a visit, unless the very same is there already, and correct the level if that is requested.

    A visit whose correction is refused is not logged either. `bucket` is the test that gave the visit's flow.
    """
    config.own_section(name)
    station = config.station(name)
    _require_possible(station, visit, bucket, config.zone)
    if request and visit.level_m is None:
        raise InputError("--correct needs the level by the rule; give --level")
    # A dry run must not leave a new store behind.
    with job_for(config.store.url, dry_run and not exists(config.store.url), [], []) as job:
        _await_held_readings(job, station, visit)
        correcting = Correcting(config, job, name, dry_run, progress) if request else None
        with job.store.reading() as connection:
            logged = _consider(connection, station, config.zone, visit, bucket, request)
        if logged.is_new and not dry_run:
            logged = logged._replace(visit=job.turn(partial(_add, actor, station, config.zone, logged.visit)))
        if not (correcting and logged.plan):
            return logged
        note = f"the visit of {local_minute(visit.time_us, config.zone)}"
        effect = correcting.correct(actor, logged.plan, note, logged.visit)
    return logged._replace(effect=effect, warnings=[*logged.warnings, *effect.warnings])


def compared(connection: Connection, station: Station, zone: tzinfo, visit: Visit, bucket: BucketTest | None) -> Logged:
    """A visit beside the sensor's figures. It only reads, and is quick enough to follow what a person types."""
    _require_possible(station, visit, bucket, zone)
    return _consider(connection, station, zone, visit, bucket, None)


def logged_check(config: Config, name: str, at_us: int | None) -> Visit:
    """The latest visit that has a level, or the one in the minute that `weirmon visits` shows."""
    config.own_section(name)
    logged: list[Visit] = []
    if exists(config.store.url):
        with closing(Job(config.store.url)) as job, job.store.reading() as connection:
            row = stations.find(connection, name)
            logged = visits.of_station(connection, row.id) if row else []
    checks = [each for each in logged if each.level_m is not None and each.withdrawn_us is None]
    if at_us is not None:
        checks = [each for each in checks if at_us <= each.time_us < at_us + MINUTE_US][:1]
    if not checks:
        raise InputError(f"no visit with a level is logged{'' if at_us is None else ' for that time'}; give --level")
    return checks[-1]


def _require_possible(station: Station, visit: Visit, bucket: BucketTest | None, zone: tzinfo) -> None:
    bucket_us = bucket.time_us if bucket and bucket.time_us is not None else visit.left_us
    if (last_us := max(visit.left_us, bucket_us)) > now_us() + _CLOCKS_DIFFER_US:
        raise InputError(
            f"{local_time(last_us, zone)} is in the future, as it is now {local_time(now_us(), zone)} in {zone}; "
            "check the time"
        )
    if abs(bucket_us - visit.time_us) > _LONGEST_VISIT_US and bucket_us != visit.left_us:
        raise InputError("--flow-at: is over a day from the visit; log it as a visit of its own")
    if len(visit.visitor) > MAX_VISITOR_CHARACTERS:
        raise InputError(f"--by: is over {MAX_VISITOR_CHARACTERS} characters; shorten it")
    levels_m = {"--level": visit.level_m, "--level-after": visit.level_after_m}
    for option, level_m in levels_m.items():
        if level_m is None:
            continue
        if not station.setup.sensor.gives_level:
            raise InputError(f"{option}: {station.name!r} is a {station.kind}, and has no level")
        if not abs(level_m) <= _MAX_LEVEL_M:
            raise InputError(f"{option}: is over {_MAX_LEVEL_M:,.0f} m; check the number and its unit")
        # Without a crest_height, levels may start from the crest or from a gauge's zero.
        if level_m < 0 and station.setup.structure.crest_height_m:
            raise InputError(f"{option} cannot be negative, as it is measured up from the invert")
    if visit.flow_m3s is not None and not 0 <= visit.flow_m3s <= _MAX_FLOW_M3S:
        raise InputError("--flow: is negative, or more than any river; check the number and its unit")
    if (visit.level_after_m is None) != (visit.after_us is None) or (visit.after_us is not None and not visit.cleaned):
        raise InputError("--left and --level-after go together, at a visit with cleaning")
    if visit.after_us is not None:
        if visit.level_m is None:
            raise InputError("--level-after needs --level, the level before the cleaning")
        if not 0 < visit.after_us - visit.time_us <= _LONGEST_VISIT_US:
            raise InputError("give --at for the level before the cleaning, and --left, within a day, for the one after")


def _await_held_readings(job: Job, station: Station, visit: Visit) -> None:
    """Have the daemon commit what `store.commit_every` is holding back, if the visit may need it."""
    held_s = station.wait_s - station.sends_every_s
    is_recent = visit.left_us + REACH_US > now_us() - held_s * 1e6
    if not (held_s and is_recent and job.locks.held([f"station {station.name}"])):
        return

    def last_us() -> int | None:
        with job.store.reading() as connection:
            row = stations.find(connection, station.name)
        return row.last_time_us if row else None

    before_us = last_us()
    deadline_s = time.monotonic() + _COMMIT_WAIT_S
    while last_us() == before_us and time.monotonic() < deadline_s:
        job.locks.acquire(WATCHING)
        time.sleep(0.1)
    job.locks.release(WATCHING)


def _consider(
    connection: Connection,
    station: Station,
    zone: tzinfo,
    visit: Visit,
    bucket: BucketTest | None,
    request: Request | None,
) -> Logged:
    row = stations.find(connection, station.name)
    known = _twin(visits.of_station(connection, row.id), visit, zone) if row else None
    visit = known or visit
    setup = station.setup
    of_bucket = list(bucket.warnings()) if bucket else []
    if row:
        timeline = stations.timeline(connection, row.id)
        seen = seen_at(connection, row.id, timeline, visit)
        visit = with_sensors_figures(visit, seen, timeline)
        if bucket and bucket.time_us is not None and not known:
            then = seen_at(connection, row.id, timeline, Visit(bucket.time_us)).found
            of_bucket += _about_another_time(visit, then)
            visit = visit._replace(sensor_m3s=then.flow_m3s) if then else visit
        setup = timeline.by_id[seen.found.setup_id] if seen.found else setup
    if visit.level_m is not None and visit.tolerance_m is None:
        visit = visit._replace(tolerance_m=tolerance_m(station, setup, visit.level_m))
    warnings = list(dict.fromkeys([*_warnings(station, setup, visit), *of_bucket]))
    if not (row and request):
        return Logged(visit, not known, warnings)

    if known and (made := corrections.of_visit(corrections.of_station(connection, row.id), visit)):
        raise AlreadyCorrected(
            f"visit {visit.id} has made correction {made.id} already; to correct it otherwise, undo that first"
        )
    plan = Planner(connection, row.id, station, zone, visit).plan(request)
    if plan:
        require_open(connection, station.name, plan.span[0], "start the correction there or later, with --from")
    return Logged(visit, not known, warnings + (plan.warnings if plan else []), plan, is_right=plan is None)


def _twin(logged: list[Visit], visit: Visit, zone: tzinfo) -> Visit | None:
    """The visit that is logged for the same time. It must have found the same."""
    twin = next((each for each in logged if each.time_us == visit.time_us and each.withdrawn_us is None), None)
    if twin and not visit.adds_nothing_to(twin):
        raise InputError(
            f"visit {twin.id} is logged for {local_time(twin.time_us, zone)}, with other findings; "
            f"give another time, or first take that one back with --withdraw {twin.id}"
        )
    if not twin and len(logged) >= MAX_VISITS:
        raise InputError(f"the station has {MAX_VISITS:,} visits, which is the limit")
    return twin


def tolerance_m(station: Station, setup: Setup, level_m: float) -> float:
    """The most by which a sound sensor, zeroed with care, can differ from the rule."""
    if station.visit_tolerance_m:
        return station.visit_tolerance_m
    sensor = setup.sensor
    measured_m = level_m - (setup.structure.crest_height_m if sensor.measures == "head" else sensor.height_m)
    return round(sensor.accuracy_m + sensor.accuracy_share * abs(measured_m) + sensor.zero_accuracy_m, 9)


def _warnings(station: Station, setup: Setup, visit: Visit) -> Iterable[str]:
    for level_m, sensor_m in ((visit.level_m, visit.sensor_m), (visit.level_after_m, visit.sensor_after_m)):
        if level_m is not None:
            yield from rule_level.against_the_structure(setup, level_m, station.units)
            yield from rule_level.against_the_sensor(setup, level_m, station.units)
            if sensor_m is not None and visit.tolerance_m is not None:
                yield from rule_level.against_the_reading(setup, level_m, sensor_m, visit.tolerance_m, station.units)
    if visit.flow_m3s and visit.sensor_m3s == 0:
        remedy = (
            "if it was taken as water at rest, `weirmon accept` that period" if setup.intermittent else "check the zero"
        )
        yield f"water was flowing, but the record has no flow at that time; {remedy}"
    if visit.flow_m3s and visit.sensor_m3s and not 1 / 3 < visit.flow_m3s / visit.sensor_m3s < 3:
        times = f"{visit.flow_m3s / visit.sensor_m3s:.3g} times"
        yield f"the flow is {times} the recorded one; check the number and its unit"


def _about_another_time(visit: Visit, then: Sensed | None) -> Iterable[str]:
    """For a bucket test with a time of its own. `visit` has the flow that was recorded when the rule was read."""
    if visit.sensor_m3s is None:
        return
    if then is None:
        yield "no reading is near the bucket test, so it is set beside the flow at the time of the rule"
    elif visit.level_m is not None and not math.isclose(then.flow_m3s or 0, visit.sensor_m3s, rel_tol=_SAME_FLOW):
        yield "the flow changed between the rule and the bucket test, so together they say little of the rating"


def _add(actor: Actor, station: Station, zone: tzinfo, visit: Visit, transaction: Transaction) -> Visit:
    connection = transaction.connection
    row = stations.advance(connection, station.name)
    if twin := _twin(visits.of_station(connection, row.id), visit, zone):  # Another process was quicker.
        return twin
    visit = visits.add(connection, row.id, visit._replace(created_us=now_us()))
    text = f"visit {visit.id}, of {local_time(visit.time_us, zone)}" + (
        f", by {visit.visitor}" if visit.visitor else ""
    )
    journal.record(connection, row.id, actor, "visit", text, visit.created_us)
    return visit


def withdraw_visit(config: Config, actor: Actor, name: str, number: int, dry_run: bool, progress: Progress) -> Logged:
    """Take a visit back, with its correction. It stays in the list."""
    config.own_section(name)
    no_such = InputError(f"{name!r} has no visit {number} to withdraw; `weirmon visits {name}` lists them")
    if not exists(config.store.url):
        raise no_such
    with closing(Job(config.store.url)) as job:
        with job.store.reading() as connection:
            row = stations.find(connection, name)
            logged = visits.of_station(connection, row.id) if row else []
        visit = next((each for each in logged if each.id == number and each.withdrawn_us is None), None)
        if not (row and visit):
            raise no_such
        withdraw = partial(_withdraw, actor, name, withdrawn := visit._replace(withdrawn_us=now_us()))
        effect = None
        known = []
        if row.reading_count:
            correcting = Correcting(config, job, name, dry_run, progress)
            with job.store.reading() as connection:
                known = corrections.of_station(connection, row.id)
            made = corrections.of_visit(known, visit)
            effect = correcting.undo(actor, made, withdraw) if made else None
        if not (dry_run or effect):
            job.turn(withdraw)
    warnings = [*(effect.warnings if effect else []), *_still_left_out(known, visit, config.zone)]
    return Logged(withdrawn, False, warnings, None, effect)


def _still_left_out(known: Iterable[corrections.Correction], visit: Visit, zone: tzinfo) -> Iterator[str]:
    """Nothing ties the readings of a cleaning to its visit, so they are known by their time."""
    from_us = visit.time_us - _NEAR_A_VISIT_US
    to_us = (visit.after_us or visit.time_us) + _NEAR_A_VISIT_US
    for each in known:
        if each.kind == "invalid" and each.undone_us is None and from_us <= each.from_us <= to_us:
            period = f"from {local_time(each.from_us, zone)} to {local_time(each.to_us, zone)}"
            yield f"the readings {period} stay left out; to have them count, undo correction {each.id} too"


def _withdraw(actor: Actor, name: str, visit: Visit, transaction: Transaction) -> None:
    row = stations.advance(transaction.connection, name)
    visits.save(transaction.connection, visit)
    journal.record(transaction.connection, row.id, actor, "withdraw", f"visit {visit.id}", visit.withdrawn_us)
