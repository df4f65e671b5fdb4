"""What is published about a station."""

import hashlib
import re
import unicodedata
from datetime import tzinfo

from monitor.clock.periods import calendar
from monitor.clock.times import now_us
from monitor.model.station import Station
from monitor.model.summaries import whole_quarters
from monitor.queries.reader import SiteReader, Status
from monitor.queries.records import READING_FIELDS, Record, reading_record, total_record
from monitor.queries.status import is_stale

LEAVES = ("alarms", "reading", "totals")  # The last levels of a station's topics.


def reading(station: Station, status: Status, zone: tzinfo) -> Record:
    if status.last is None:
        return dict.fromkeys(READING_FIELDS) | {"flags": [], "other_raw": [], "stale": True}
    stale = is_stale(station, status.last, now_us())
    return reading_record(status.last, zone, status.other_raw) | {"stale": stale}


def totals(station: Station, reader: SiteReader, zone: tzinfo) -> Record:
    today = calendar("day", zone)(now_us())
    whole_record = today
    if extent := reader.extent(station.name):
        first_us, last_us = extent
        whole_record = whole_quarters(first_us, last_us + 1)
    today_total, whole_total = reader.totals(station.name, [today, whole_record])
    return {"today": total_record(today_total, zone), "all": total_record(whole_total, zone)}


def alarms(station: Station, status: Status) -> Record:
    return {rule.name: rule.name in status.alarms for rule in station.rules}


def digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:12]


def slug(name: str) -> str:
    """A name in the letters that Home Assistant allows in an id. A digest keeps altered names apart.

    >>> slug("north_weir-2")
    'north_weir-2'
    """
    plain = re.sub(r"[^\w-]", "_", unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode())
    return name if plain == name else f"{plain or 'x'}-{digest(name)[:8]}"


def status_topic(prefix: str) -> str:
    return f"{prefix}/status"


def station_topic(prefix: str, station: str, leaf: str) -> str:
    return f"{prefix}/stations/{slug(station)}/{leaf}"
