"""What is published about a station."""

import hashlib
import re
import unicodedata

from monitor.clock.periods import calendar
from monitor.clock.times import now_us
from monitor.config.site import Config
from monitor.model.summaries import whole_quarters
from monitor.queries.reader import SiteReader, Status
from monitor.queries.records import READING_FIELDS, Record, reading_record, total_record
from monitor.queries.status import is_stale


def reading(config: Config, name: str, status: Status) -> Record:
    if status.last is None:
        return dict.fromkeys(READING_FIELDS) | {"flags": [], "other_raw": [], "stale": True}
    stale = is_stale(config.station(name), status.last, now_us())
    return reading_record(status.last, config.zone, status.other_raw) | {"stale": stale}


def totals(config: Config, name: str, reader: SiteReader) -> Record:
    today = calendar("day", config.zone)(now_us())
    extent = reader.extent(name)
    periods = today, whole_quarters(extent[0], extent[1] + 1) if extent else today
    records = (total_record(total, config.zone) for total in reader.totals(name, periods))
    return dict(zip(("today", "all"), records, strict=True))


def alarms(config: Config, name: str, status: Status) -> Record:
    return {rule.name: rule.name in status.alarms for rule in config.stations[name].rules}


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
