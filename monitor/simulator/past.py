"""A few weeks of weather before the demo's own storm, as the sensors would have reported them."""

import logging
import random
from collections.abc import Iterator
from contextlib import closing

from monitor.alerting.actions import acknowledge
from monitor.clock.times import HOUR_US, MINUTE_US
from monitor.config.site import Config
from monitor.model.actor import Actor
from monitor.model.sample import Sample
from monitor.pipeline.recorder import Recorder
from monitor.pipeline.transaction import Transaction
from monitor.simulator.sensors import OUTFALL_FLOW_FACTOR, SENSOR_HEIGHT_M
from monitor.simulator.storm import Storm, channel_level_m, pipe_level_m
from monitor.store.database import Store

DAYS = 21
STEP_US = 5 * MINUTE_US
# Hours ago that each rain began, its length in hours, and its peak in L/s.
_RAINS = (
    (480, 9, 2.2), (431, 5, 4.6), (427, 12, 1.6), (356, 14, 1.9), (290, 7, 5.8), (284, 16, 1.8), (212, 8, 2.5),
    (151, 6, 3.9), (147, 15, 1.5), (98, 11, 2.3), (62, 5, 4.4), (59, 14, 1.7),
    (21, 6, 1.5), (14, 4, 4.1), (12.5, 9, 1.9), (10, 2.5, 2.0),
)  # fmt: skip
# Hours ago that each fault ended and began.
_POWER_CUT_H = (113, 121)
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
                Actor("weirmon", "the demo"),
                lambda alarm: alarm.raised_us < until_us - 24 * HOUR_US,
                "Simulated rain",
            )


def _samples(until_us: int, with_outfall: bool) -> Iterator[tuple[str, Sample]]:
    noise = random.Random(1)
    rains = [(began_h, Storm(length_h * 3600, peak / 1000)) for began_h, length_h, peak in _RAINS]
    for time_us in range(until_us - DAYS * 24 * HOUR_US, until_us + 1, STEP_US):
        ago_h = (until_us - time_us) / HOUR_US
        if _POWER_CUT_H[0] < ago_h < _POWER_CUT_H[1]:
            continue
        flow_m3s = sum(rain.flow_m3s((began_h - ago_h) * 3600) for began_h, rain in rains)
        millimetres = round((SENSOR_HEIGHT_M - pipe_level_m(flow_m3s) + noise.gauss(0, 0.0003)) * 1000)
        is_lost = _LOST_ECHOES_H[0] < ago_h < _LOST_ECHOES_H[1]
        yield "separator", Sample(time_us, 0.0 if is_lost else float(millimetres), arrival_us=time_us)
        if with_outfall:
            level_m = channel_level_m(OUTFALL_FLOW_FACTOR * flow_m3s) + noise.gauss(0, 0.0003)
            yield "outfall", Sample(time_us, round(level_m, 4), arrival_us=time_us)
