"""How the templates put things into words."""

import re
from typing import Any

from flask import Flask

from monitor import __version__
from monitor.base.quality import LEFT_OUT_OF_ALARMS, SCREENED_OUT, Regime, flag_names, regime_name
from monitor.base.units import DisplayUnits, format_duration
from monitor.clock.times import DAY_US, local_minute, local_time, now_us
from monitor.model.batch import batch_of, rows_of
from monitor.model.fields import Role, names_with
from monitor.model.rating_top import with_least_flows
from monitor.model.reading import Reading
from monitor.model.setup import Setup
from monitor.model.station import Station, StationKind
from monitor.queries import describe
from monitor.queries.describe import bounded, percent
from monitor.queries.limit_lines import Line
from monitor.store.alarms import Alarm
from monitor.web.context import Site
from monitor.web.parameters import changed

REGIMES = {
    "dry": "No water passes the crest.",
    "clinging": "The water clings to the plate, so the flow is a rough estimate.",
    "transition": "The water is about to spring clear of the plate, so the flow is an estimate.",
    "free": "The water runs freely, which is fit for measuring.",
    "submerged": "The water downstream holds the flow back.",
    "surcharged": "The pipe is full, so the flow may be far larger than shown.",
}
FLAGS = {
    "estimated": "The rating does not strictly hold in this state.",
    "extrapolated": "The head or the geometry is outside the formula's range.",
    "sensor-fault": "The sensor gave no measurement. It is left out, not counted as zero.",
    "time-uncertain": "The clock that timed this reading is in doubt.",
    "spacing-unknown": "It came in a backlog without times, so it is left out of volumes.",
    "conflict": "Another value came for the same time.",
    "uncalibrated": "No weir of this size has been calibrated.",
    "no-solution": "The rating has no flow for this head.",
    "not-broad-crested": "At this head the block acts as another kind of weir.",
    "cut-off": "A flow under the cut-off is recorded as zero.",
    "tailwater-unknown": "The level downstream is unknown, so the flow is taken as free.",
    "no-barometer": "Without the air pressure there is no level.",
    "invalid": "Somebody marked this period invalid.",
    "spike": "A lone false value, which is left out.",
    "false-echo": "An echo from something other than the water, which is left out.",
    "suspect": "A quality test doubts it, but it counts. The review says why.",
    "stuck": "The value has not moved for a long time. Check the sensor.",
    "range": "The value is outside the sensor's range.",
    "uncompensated": "There was no air temperature to correct the echo with.",
    "readings-missing": "A step far longer than usual was bridged, and could hide an event.",
    "lower-bound": "Some of the water was not measured, so the truth is at least this.",
}
EVENTS = {"bypass": "Bypass", "spill": "Spill", "surcharge": "Pipe full", "gap": "Gap", "nappe-detached": "Nappe free"}
_ALARMS = {
    "bypass": "Bypass alarm",
    "spill": "Spill alarm",
    "surcharge": "Pipe-full alarm",
    "silent": "No usable reading",
    "probable-flood": "Probable flood",
    "doubted-level": "High level in doubt",
    "check-sensor": "Check the sensor",
    "visit-overdue": "Visit due",
    "broker": "Broker trouble",
    "disk": "Disk nearly full",
    "store": "Store cannot be written",
    "store-damaged": "Store damaged",
}
_PLAIN_NAMES = {
    "dry": "No flow",
    "clinging": "Very low flow",
    "transition": "Low flow",
    "free": "Free flow",
    "submerged": "Backed up",
    "surcharged": "Pipe full",
    "no-solution": "Beyond the rating",
    "no-barometer": "No air pressure",
    "uncompensated": "No air temperature",
}
_STRUCTURES = {
    "sharp-crested": "Thin-plate weir",
    "broad-crested": "Broad-crested weir",
    "v-notch": "V-notch weir",
    "cipolletti": "Cipolletti weir",
    "compound": "Compound weir",
    "circular": "Circular weir",
    "parshall": "Parshall flume",
    "manning": "Open channel or pipe",
    "power-law": "Rated by a formula",
    "table": "Rated by a table",
}
_LONG_UNITS = {"years": 365.25 * 86400, "months": 30.44 * 86400, "days": 86400.0}


def typeset(text: str) -> str:
    """Set a figure with a raised 3, a true minus sign, and narrow spaces between the thousands of a long number.

    >>> typeset("-2 m3/h"), typeset("-"), typeset("1200 ± 45300000 m3, 0.000123").replace("\\u202f", "_")
    ('−2 m³/h', '–', '1200 ± 45_300_000 m³, 0.000123')
    """
    text = re.sub(r"(?<![\w.])\d{5,}", lambda match: f"{int(match[0]):,}".replace(",", "\u202f"), text)
    text = text.replace("≥ ", "≥\N{NO-BREAK SPACE}")
    return "–" if text == "-" else text.replace("m3", "m³").replace("ft3", "ft³").replace("-", "−")


def shown_reading(last: Reading | None, left_out: int = SCREENED_OUT) -> Reading | None:
    """A reading that the quality tests left out has a level and a flow, but they are not the water's."""
    if last is None or not last.flags & left_out:
        return last
    results: dict[str, Any] = dict.fromkeys(names_with(Role.RESULT))
    return last._replace(regime=Regime.UNKNOWN, **results)


def usable_reading(last: Reading | None) -> Reading | None:
    """With no level and no flow if it is left out for any reason."""
    return shown_reading(last, LEFT_OUT_OF_ALARMS)


def main_figure(setup: Setup, units: DisplayUnits, last: Reading | None) -> tuple[str, str]:
    """The name and the value of what the station measures."""
    kind = StationKind.of(setup)
    if not setup.sensor.gives_level:
        usable = last and last.raw is not None and "sensor-fault" not in flag_names(last.flags)
        name = "Air pressure" if kind is StationKind.BAROMETER else "Air temperature"
        return name, f"{last.raw:g} {last.unit}" if last and usable else "-"
    if kind is StationKind.LEVEL:
        return "Level", units.length(last.level_m if last else None)
    name = "Flow over the bypass weir" if setup.separator and setup.separator.weir == "bypass" else "Flow"
    if last and last.flow_m3s is None:
        (least,) = rows_of(with_least_flows({last.setup_id: setup}, batch_of([last])))
        return name, bounded(units.flow(least.flow_m3s), flag_names(least.flags))
    return name, units.flow(last.flow_m3s, last.flow_uncertainty_m3s) if last else "-"


def _rough_duration(seconds: float) -> str:
    """
    >>> [_rough_duration(each) for each in (12, 610, 7500, 100_000, 300_000, 6_000_000, 588_268_800)]
    ['12 s', '10 min', '2 h 5 min', '27 h', '3 days', '2 months', '18 years']
    """
    for word, length_s in _LONG_UNITS.items():
        if seconds >= 2 * length_s:
            return f"{int(seconds // length_s)} {word}"
    if seconds >= 6 * 3600:
        return f"{int(seconds // 3600)} h"
    return format_duration(seconds if seconds < 60 else seconds // 60 * 60)


def age(time_us: int) -> str:
    seconds = round((now_us() - time_us) / 1e6)
    return f"{_rough_duration(abs(seconds))} {'ahead' if seconds < 0 else 'ago'}"


def duration(length_us: int) -> str:
    days = length_us / DAY_US
    return f"{days:,.0f} days" if days >= 30 else format_duration(length_us / 1e6)


def plain(name: str) -> str:
    """The name of a flag or of a regime, as a heading.

    >>> plain("sensor-fault"), plain("surcharged")
    ('Sensor fault', 'Pipe full')
    """
    return _PLAIN_NAMES.get(name) or name.replace("-", " ").capitalize()


def against(level_m: float, line: Line, units: DisplayUnits) -> str:
    """
    >>> against(0.024, Line("crest", "Crest", 0.3), DisplayUnits())
    '276.0 mm below the crest'
    """
    place = "the top of the pipe" if line.kind == "full" else f"the {line.name.lower()}"
    distance = units.length(abs(level_m - line.value))
    if distance == units.length(0):
        return f"At {place}"
    return f"{distance} {'above' if level_m > line.value else 'below'} {place}"


def alarm_words(alarm: Alarm, station: Station | None) -> str:
    """A built-in alarm in the operator's words. A station's own rule keeps its name."""
    rule = station.rule(alarm.name) if station else None
    return alarm.name if rule and rule.when else _ALARMS.get(alarm.name, alarm.name)


def structure_name(setup: Setup) -> str:
    kind = setup.structure.type_name
    return _STRUCTURES.get(kind) or plain(kind)


def install(app: Flask, site: Site) -> None:
    zone = site.config.zone

    def in_words(alarm: Alarm) -> str:
        name = alarm.station or ""
        return alarm_words(alarm, site.station(name) if name in site.config.stations else None)

    filters: dict[str, Any] = {
        "typeset": typeset,
        "age": age,
        "shown": shown_reading,
        "flags": flag_names,
        "regime": regime_name,
        "percent": percent,
        "bounded": bounded,
        "duration": duration,
        "is_left_out": lambda flags: bool(flags & LEFT_OUT_OF_ALARMS),
        "plain": plain,
        "in_words": in_words,
        "structure": structure_name,
        "second": lambda time_us: local_time(time_us, zone),
        "minute": lambda time_us: local_minute(time_us, zone),
        "sentence": lambda text: f"{text[:1].upper()}{text[1:].rstrip('.')}.",
        "thousands": "{:,}".format,
    }
    app.jinja_env.filters.update(filters)
    words = {"REGIMES": REGIMES, "FLAGS": FLAGS, "EVENTS": EVENTS}
    helpers = {"main_figure": main_figure, "kind_of": StationKind.of, "changed": changed, "now_us": now_us}
    helpers |= {"title_of": site.title_of}
    app.jinja_env.globals.update(site=site, describe=describe, against=against, version=__version__, **words, **helpers)
