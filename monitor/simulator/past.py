"""A few weeks of weather before the demo's own storm, as the sensors would have reported them."""

import logging
import random
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC

from monitor.alerting.actions import acknowledge
from monitor.clock.times import DAY_US, HOUR_US, MINUTE_US, to_iso
from monitor.config.site import Config
from monitor.history.visits import log_visit
from monitor.model.actor import Actor
from monitor.model.sample import Sample
from monitor.model.visit import Visit
from monitor.pipeline.recorder import Recorder
from monitor.pipeline.transaction import Transaction
from monitor.simulator import fleet, weather
from monitor.simulator.sensors import OUTFALL_FLOW_FACTOR, SENSOR_HEIGHT_M, millimetres_down
from monitor.simulator.storm import channel_level_m, pipe_level_m
from monitor.store.database import Store

_STEP_MINUTES = 15
_SEPARATORS_STEP_MINUTES = 5
_ACTOR = Actor("weirmon", "the demo")
# Hours ago that each fault ended and began.
_POWER_CUT_H = (88, 96)
_LOST_ECHOES_H = (247, 250)


def record(config: Config, until_us: int) -> None:
    """Store those weeks as the daemon would have. Only the last day's alarms are left to acknowledge."""
    with closing(Store(config.store.url)) as store:
        store.migrate()
        recorder = Recorder(config, store)
        recorder.register()
        logging.getLogger(Transaction.__module__).setLevel(logging.ERROR)
        recorder.commit(_samples(until_us, "outfall" in config.stations), {})
        with store.writing() as connection:
            acknowledge(
                connection,
                _ACTOR,
                lambda alarm: alarm.raised_us < until_us - 24 * HOUR_US,
                "Simulated rain",
            )
    first_visit = Visit(until_us - weather.DAYS * DAY_US + HOUR_US, note="Simulated check", level_m=fleet.RULE_M)
    log_visit(config, _ACTOR, fleet.TO_VISIT, first_visit, None, False, lambda _: None)


def loggers_file(until_us: int) -> str:
    """What a spare logger at the separator kept through the power cut, as CSV."""
    lines = ["time,distance (mm)"]
    for minutes in range(_POWER_CUT_H[1] * 60, _POWER_CUT_H[0] * 60, -_SEPARATORS_STEP_MINUTES)[1:]:
        distance_m = SENSOR_HEIGHT_M - pipe_level_m(weather.flow_m3s(minutes / 60))
        lines.append(f"{to_iso(until_us - minutes * MINUTE_US, UTC)},{distance_m * 1000:.0f}")
    return "\n".join([*lines, ""])


def _samples(until_us: int, with_outfall: bool) -> Iterator[tuple[str, Sample]]:
    noise = random.Random(1)
    for minutes in range(weather.DAYS * 24 * 60, -1, -1):
        time_us = until_us - minutes * MINUTE_US
        for name, raw in _raw_values(minutes, noise):
            if with_outfall or name != "outfall":
                yield name, Sample(time_us, raw, arrival_us=time_us)


def _raw_values(minutes_ago: int, noise: random.Random) -> Iterator[tuple[str, float]]:
    ago_h = minutes_ago / 60
    is_due = minutes_ago % _STEP_MINUTES == 0
    has_power = not _POWER_CUT_H[0] < ago_h < _POWER_CUT_H[1]
    if has_power and minutes_ago % _SEPARATORS_STEP_MINUTES == 0:
        level_m = pipe_level_m(weather.flow_m3s(ago_h)) + noise.gauss(0, 0.0003)
        is_lost = _LOST_ECHOES_H[0] < ago_h < _LOST_ECHOES_H[1]
        yield "separator", 0.0 if is_lost else float(round((SENSOR_HEIGHT_M - level_m) * 1000))
    if has_power and is_due:
        level_m = channel_level_m(OUTFALL_FLOW_FACTOR * weather.flow_m3s(ago_h)) + noise.gauss(0, 0.0003)
        yield "outfall", round(level_m, 4)
    # Only readings that are close together show an echo for what it is.
    if is_due or fleet.ECHOES_H[0] < ago_h < fleet.ECHOES_H[1]:
        for extra in fleet.EXTRAS:
            yield extra.name, float(millimetres_down(extra.shown_m(ago_h), noise))
