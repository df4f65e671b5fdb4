"""Time zones as files state them."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

_NAMES_BY_HOURS = {
    0: "Z UT UTC GMT WET WEZ",
    1: "CET MEZ BST WEST WAT",
    2: "CEST MESZ EET SAST",
    3: "EEST MSK EAT",
    8: "AWST SGT HKT",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST CHST GST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
    -2.5: "NDT",
    -3: "ADT BRT",
    -3.5: "NST",
    -4: "EDT AST",
    -5: "EST CDT",
    -6: "CST MDT",
    -7: "MST PDT",
    -8: "PST AKDT",
    -9: "AKST HDT",
    -10: "HST",
}
_HOURS = {name: hours for hours, names in _NAMES_BY_HOURS.items() for name in names.split()}
# Names that several places use for different times.
_SHARED_NAMES = ("CST", "CDT", "PST", "IST")
_SEASONAL = {
    r"(CET|MEZ) ?/ ?(CEST|MESZ)": "Europe/Berlin",
    r"GMT ?/ ?BST|GMT Standard Time": "Europe/London",
    r"EST ?/ ?EDT|Eastern Time": "America/New_York",
    r"CST ?/ ?CDT|Central Time": "America/Chicago",
    r"MST ?/ ?MDT|Mountain Time": "America/Denver",
    r"PST ?/ ?PDT|Pacific Time": "America/Los_Angeles",
}
_LONG_NAME = re.compile(r"(Eastern|Central|Mountain|Pacific|Atlantic) (Standard|Daylight) Time", re.IGNORECASE)
_OFFSET = re.compile(
    r"(?:^|(?<![A-Z])(?:UTC|GMT) ?|\()([+-]) ?(\d\d?)(?::?(\d\d)(?::00)?|[.,](\d\d?))?(?![\d:])", re.IGNORECASE
)
UNCLEAR_OFFSET = re.compile(r"(?<![A-Z])(UTC|GMT)[\s_.+-]*\d", re.IGNORECASE)
_REGION = re.compile(r"\b[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_+\d-]+){1,2}")
_ZONE_KEY = re.compile(
    r"\b(?:time[ _]?zone|tz|zeitbezug|zeitzone|tijdzone|fuseau horaire|(?:time|utc|gmt)[ _]offset|offset from utc"
    r"|(?:times?|timestamps|dates)(?: are)?(?: shown| given| reported| recorded)? (?P<prose>in|are))"
    r"\b[\s:=\"]*(?P<value>.*)",
    re.IGNORECASE,
)


class StatedZone(NamedTuple):
    """A time zone that a file states. `zone` is None if it is not understood."""

    zone: tzinfo | None
    text: str
    origin: str


def fixed_zone(minutes: float) -> tzinfo:
    return timezone(timedelta(minutes=minutes))


def read_zone(text: str, home: tzinfo) -> tzinfo | None:
    """The zone that a short text names. `home` settles a name such as CST, if it uses that name.

    >>> print(read_zone("Date Time, GMT-04:00", fixed_zone(0)))
    UTC-04:00
    """
    text = text.strip()[:200]
    for pattern, key in _SEASONAL.items():
        if re.search(pattern, text, re.IGNORECASE):
            return ZoneInfo(key)
    if region := _REGION.search(text):
        try:
            return ZoneInfo(region[0])
        except (ZoneInfoNotFoundError, ValueError, OSError):
            pass
    if offset := _OFFSET.search(text):
        minutes = 60 * float(f"{offset[2]}.{offset[4] or 0}") + int(offset[3] or 0)
        return fixed_zone(minutes if offset[1] == "+" else -minutes) if minutes <= 14 * 60 else None
    if UNCLEAR_OFFSET.search(text):
        return None
    if long_name := _LONG_NAME.match(text):
        return fixed_zone(60 * _HOURS[f"{long_name[1][0]}{long_name[2][0]}T".upper()])
    if re.fullmatch(r"0|00:00(:00)?|Coordinated Universal Time|Greenwich Mean Time", text, re.IGNORECASE):
        return fixed_zone(0)
    words = re.findall(r"[A-Z]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).upper())
    # Among other words these are likelier to be words.
    names = [word for word in words if len(words) == 1 or word not in ("Z", "UT", "WET", "WEST", "WAT", "EAT", "IST")]
    return next(filter(None, (_named_zone(name, home) for name in names)), None)


def _named_zone(name: str, home: tzinfo) -> tzinfo | None:
    if name in _SHARED_NAMES:
        for moment in (datetime(2024, month, 15, tzinfo=home) for month in (1, 7)):
            if moment.tzname() == name:
                return timezone(moment.utcoffset() or timedelta())
    return fixed_zone(60 * _HOURS[name]) if name in _HOURS else None


def zone_in_preamble(lines: list[str], home: tzinfo) -> StatedZone | None:
    """The zone stated above the data. It must be labelled: that of "retrieved 17:56 EDT" is not the readings'."""
    for line, following in zip(lines, [*lines[1:], ""], strict=False):
        if key := _ZONE_KEY.search(line[:300]):
            text = key["value"] or (following if len(following) < 30 else "")
            text = re.sub(r"^(\d\d:\d\d|\d\d?(?= ?h|$))", r"+\1", text)
            zone = read_zone(text, home)
            if zone or (key["value"] and not key["prose"] and not _is_local(text)):
                return StatedZone(zone, text, "the preamble")
        # Diver-Office keeps the zone in a field meant for something else.
        elif found := re.match(r"Instrument number\s*=\s*(UTC.*)", line, re.IGNORECASE):
            return StatedZone(read_zone(re.sub(r"(?<=\d) (?=\d)", ".", found[1]), home), found[1], "the preamble")
    return None


def _is_local(text: str) -> bool:
    return bool(re.match(r"local|lokal|ortszeit|n/a|none|unknown", text, re.IGNORECASE))
