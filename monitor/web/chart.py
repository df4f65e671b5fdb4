"""What a page must tell the chart's script about a station. static/chart.js says how to use the chart."""

from flask import Blueprint

from monitor.base.units import FLOW, LENGTH, PRESSURE, convert
from monitor.clock.times import DAY_US, HOUR_US, now_us, to_iso
from monitor.model.station import Station
from monitor.queries.records import Record
from monitor.web.context import this_site
from monitor.web.phrases import typeset
from monitor.web.rounding import LENGTH_DECIMALS

blueprint = Blueprint("chart", __name__)

# The values of `last=`, with their words and lengths.
RANGES = {
    "15min": ("15 min", HOUR_US // 4),
    "1h": ("hour", HOUR_US),
    "24h": ("24 h", DAY_US),
    "7d": ("7 days", 7 * DAY_US),
    "30d": ("30 days", 30 * DAY_US),
    "1y": ("365 days", 365 * DAY_US),
}


@blueprint.app_template_global()
def chart_settings(station: Station, start: Record | None = None) -> Record:
    """`start` is the period to open on, as the script's `show` takes it."""
    site = this_site()
    first_us, last_us = site.reader.extent(station.name) or (now_us() - DAY_US, None)
    is_imported = station.source == "file" and last_us is not None
    usual: Record = {"last": "all" if is_imported else "24h"}
    if not is_imported and last_us is not None and now_us() - last_us > DAY_US:  # Not an empty today.
        usual = {"fromMs": (last_us - 7 * DAY_US) // 1000, "toMs": (last_us + 6 * HOUR_US) // 1000}
    return {
        "name": station.name,
        "zone": str(site.config.zone),
        "offset": to_iso(now_us(), site.config.zone)[-6:],
        "ranges": {key: {"words": words, "ms": length_us // 1000} for key, (words, length_us) in RANGES.items()},
        "start": start or usual,
        "firstMs": first_us // 1000,
        "endMs": last_us // 1000 + 1 if last_us is not None and is_imported else None,
        "scales": _scales(station),
    }


def _scales(station: Station) -> Record:
    """Each quantity's unit, the unit's size in SI, and its decimals where those are fixed."""
    units = station.units
    of_air = station.setup.sensor.unit if station.setup.sensor.unit in PRESSURE.sizes else "hPa"
    scales = {
        "flow": (units.flow_unit, FLOW.sizes[units.flow_unit], None),
        "level": (units.length_unit, LENGTH.sizes[units.length_unit], LENGTH_DECIMALS[units.length_unit]),
        "pressure": (of_air, convert(of_air, "Pa"), None),
        "temperature": ("°C", 1.0, 1),
    }
    return {
        quantity: {"unit": typeset(unit), "size": size, "decimals": decimals}
        for quantity, (unit, size, decimals) in scales.items()
    }
