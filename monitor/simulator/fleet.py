"""The demo's other stations, each with a trouble to deal with. Times are in hours before the demo began."""

import math
from collections.abc import Callable
from typing import NamedTuple

from monitor.simulator import weather

SENSOR_HEIGHT_M = 1.0
RULE_M = 0.26  # The steady level at the station to visit.
DRIFT_M = 0.012  # By how much its sensor has come to read high.
TO_VISIT = "cooling-water"
ECHOES_H = (5.0, 7.0)
_CREST_M = 0.45
_BLOCKED_H = 40.0


class Extra(NamedTuple):
    """A station with an ultrasonic sensor on a port."""

    name: str
    title: str
    trouble: str
    keys: str
    structure: str
    shown_m: Callable[[float], float]  # The level that its sensor sees.


def _overflow_m(ago_h: float) -> float:
    """A sewer that tops its weir in heavy rain. For two hours a cobweb echoes: now and then, and then all the time."""
    minute = round((ECHOES_H[1] - ago_h) * 60)
    if minute in (10, 20, 30) or 40 <= minute < 100:
        return 0.78
    level_m = 0.16 + 0.03 * math.sin(2 * math.pi * ago_h / 24) + 85 * weather.flow_m3s(ago_h)
    return level_m if level_m < _CREST_M else _CREST_M + 0.3 * (level_m - _CREST_M)


def _blocked_m(ago_h: float) -> float:
    rags_m = 0.045 * min(max(_BLOCKED_H - ago_h, 0) / 2, 1)
    return 0.24 + 0.006 * math.sin(2 * math.pi * ago_h / 24) + rags_m


def _drifted_m(ago_h: float) -> float:
    return RULE_M + DRIFT_M * (1 - ago_h / (24 * weather.DAYS))


_NOTCH = 'type = "v-notch"\nangle = "90 deg"\ncrest_height = "200 mm"\nchannel_width = "800 mm"'
EXTRAS = (
    Extra(
        "mill-lane",
        "Mill Lane overflow",
        "a false echo to review",
        "overflow = true",
        f'type = "sharp-crested"\nwidth = "600 mm"\ncrest_height = "{_CREST_M * 1000:g} mm"',
        _overflow_m,
    ),
    Extra("yard-drain", "Yard drain", "rags block the notch, so its flow is too high", "", _NOTCH, _blocked_m),
    Extra(
        TO_VISIT,
        "Cooling water",
        f"a visit is due: your rule reads {RULE_M * 1000:g} mm, and the sensor has drifted {DRIFT_M * 1000:g} mm high",
        'visit_every = "14 d"',
        _NOTCH,
        _drifted_m,
    ),
)
