"""A station's readings as they come, for `weirmon probe STATION` and `weirmon zero`. Nothing is stored."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from monitor.base.errors import InputError, WeirmonError
from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.clock.times import now_us
from monitor.commissioning import listen
from monitor.config.site import Config
from monitor.config.wired_sensors import SerialSensorSection
from monitor.model.batch import NO_READINGS, Batch, batch_of, batch_of_samples, joined, rows_of
from monitor.model.reading import Reading
from monitor.model.setup import Setup
from monitor.model.timeline import Timeline
from monitor.queries.reader import SiteReader, is_recording
from monitor.rating.rate import rate
from monitor.store.database import locks_on
from monitor.store.engine.locks import WATCHING

log = logging.getLogger(__name__)

_EVERY_S = 0.5


def batches(config: Config, name: str, setup: Setup, seconds: float, is_corrected: bool = False) -> Iterator[Batch]:
    """What has come, rated under `setup`, a few times a second. Some batches are empty.

    With `is_corrected`, the levels have what visits add to them, as in the record.
    """
    source = config.own_section(name).sensor.source
    if source == "file":
        raise InputError(f'{name!r} has source = "file", so there is no sensor to listen to')
    with closing(SiteReader(config)) as reader:
        timeline = (reader.timeline(name) if is_corrected else Timeline([])).with_setup(setup, now_us())
        if source != "mqtt" and reader.exists and is_recording(config.store.url, [name]):
            log.warning("The daemon has the port, so these are its readings, one each interval.")
            unrated = _from_the_store(reader, name, seconds)
        else:
            unrated = _from_the_sensor(reader, name, seconds)
        for batch in unrated:
            batch["setup_id"] = 0
            reader.rate(timeline, batch)
            yield batch


def _from_the_sensor(reader: SiteReader, name: str, seconds: float) -> Iterator[Batch]:
    """A thermometer that no daemon records is listened to as well."""
    config = reader.config
    thermometer = config.section(name).sensor.thermometer
    if not thermometer or (reader.exists and is_recording(config.store.url, [thermometer])):
        for arrivals in listen.arrivals(config, [name], seconds):
            yield batch_of_samples([sample for _, sample in arrivals])
        return
    setups = {0: config.section(thermometer).setup}
    latest = NO_READINGS
    for arrivals in listen.arrivals(config, [name, thermometer], seconds):
        batch, air = (batch_of_samples([s for of, s in arrivals if of == each]) for each in (name, thermometer))
        rate(setups, air)
        latest = joined([latest, air[air["flags"] & LEFT_OUT_OF_EVENTS == 0]])[-1:]
        if len(latest):
            is_fresh = np.abs(batch["time_us"] - latest["time_us"]) <= setups[0].max_gap_us
            batch["temperature_c"][is_fresh] = latest["temperature_c"]
        yield batch


def _from_the_store(reader: SiteReader, name: str, seconds: float) -> Iterator[Batch]:
    next_us = now_us()
    deadline_s = time.monotonic() + seconds
    with closing(locks_on(reader.config.store.url)) as locks:
        while time.monotonic() < deadline_s:
            if reader.config.store.commit_every_s:
                locks.acquire(WATCHING)  # Each time, as another who had it may have finished.
            time.sleep(_EVERY_S)
            rows = [reading for reading, _ in reader.readings(name, next_us, now_us())]
            if rows:
                next_us = rows[-1].time_us + 1
            yield batch_of(rows)


def first_reading(config: Config, name: str, seconds: float) -> Reading | None:
    for batch in batches(config, name, config.own_section(name).setup, seconds):
        if len(batch):
            return next(iter(rows_of(batch[-1:])))
    return None


def latest_readings(config: Config, name: str, seconds: float) -> Iterator[Reading]:
    """The newest reading, at most twice a second. If none comes, the error says what to try."""
    section = config.own_section(name)
    given_s = -math.inf
    for batch in batches(config, name, section.setup, seconds, is_corrected=True):
        if len(batch) and time.monotonic() - given_s >= _EVERY_S:
            given_s = time.monotonic()
            yield from rows_of(batch[-1:])
    if given_s == -math.inf:
        if isinstance(section.sensor, SerialSensorSection):
            advice = f"`weirmon probe {section.sensor.port}` listens to the port itself"
        elif section.sensor.source == "mqtt":
            advice = "`weirmon probe --topic` shows what comes"
        elif section.sensor.source == "kernel":
            advice = "`weirmon probe` lists the devices, and what each reads"
        else:
            advice = "check its wiring, power and `address`"
        raise WeirmonError(f"no reading came from {name!r} in {seconds:g} s; {advice}")
