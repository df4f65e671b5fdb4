"""Time zones by name, abbreviation or offset."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

_NAMES_BY_HOURS = {
    0: "Z UT UTC GMT WET WEZ TU",
    1: "CET MEZ MET BST WEST WAT",
    2: "CEST MESZ MEST EET SAST",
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
    r"(?:^|(?<![A-Z])(?:UTC|GMT) ?|\()([+-]) ?(\d\d?)(?::?(\d\d)(?::00)?|[.,](\d\d?))?(?![\d:]|[.,]\d)", re.IGNORECASE
)
UNCLEAR_OFFSET = re.compile(r"(?<![A-Z])(UTC|GMT)[\s_.+-]*\d", re.IGNORECASE)
_REGION = re.compile(r"\b[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_+\d-]+){1,2}")
# "(UTC+01:00) Amsterdam, Berlin" follows the clocks, though a logger set by it may not.
_WINDOWS_NAME = re.compile(r"\((UTC|GMT)[-+:\d]*\) (?!Coordinated)[A-Z][a-z]")
STANDARD_TIME = re.compile(
    r"local standard|(?:^|\(|\bin |\bare )standard time|\bLST\b(?!.?LDT)|winter ?(zeit|time|tijd)|normalzeit"
    r"|heure d'hiver|\b(no|without|not adjusted for) (dst|daylight|summer ?time)|\b(ohne|keine) sommerzeit"
    r"|(dst|daylight savings?( time)?|summer ?time|sommerzeit)[\s:=]+(no|off|false|disabled|nein|aus)\b",
    re.IGNORECASE,
)
# Among other words these are likelier to be words.
_ALSO_WORDS = {"Z", "UT", "WET", "WEST", "WAT", "EAT", "IST", "MET", "TU"}
ABBREVIATIONS = sorted(_HOURS.keys() - _ALSO_WORDS)
WINTER_AND_SUMMER = [datetime(2024, month, 15) for month in (1, 7)]  # noqa: DTZ001


def fixed_zone(minutes: float) -> tzinfo:
    return timezone(timedelta(minutes=minutes))


def is_zone_abbreviation(text: str) -> bool:
    return text in _HOURS and text not in _ALSO_WORDS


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
    if _WINDOWS_NAME.match(text):
        return None
    if offset := _OFFSET.search(text):
        minutes = 60 * float(f"{offset[2]}.{offset[4] or 0}") + int(offset[3] or 0)
        return fixed_zone(minutes if offset[1] == "+" else -minutes) if minutes <= 14 * 60 else None
    if UNCLEAR_OFFSET.search(text) and not re.fullmatch(r"(UTC|GMT) ?0", text):
        return None
    if long_name := _LONG_NAME.match(text):
        return fixed_zone(60 * _HOURS[f"{long_name[1][0]}{long_name[2][0]}T".upper()])
    if re.fullmatch(r"0|00:00(:00)?|Coordinated Universal Time|Greenwich Mean Time", text, re.IGNORECASE):
        return fixed_zone(0)
    words = re.findall(r"[A-Z]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).upper())
    names = [word for word in words if len(words) == 1 or word not in _ALSO_WORDS]
    if zone := next(filter(None, (_named_zone(name, home) for name in names)), None):
        return zone
    return _standard_time(home) if STANDARD_TIME.search(text) else None


def _standard_time(home: tzinfo) -> tzinfo:
    return timezone(min(home.utcoffset(day) or timedelta() for day in WINTER_AND_SUMMER))


def _named_zone(name: str, home: tzinfo) -> tzinfo | None:
    if name in _SHARED_NAMES:
        for moment in (day.replace(tzinfo=home) for day in WINTER_AND_SUMMER):
            if moment.tzname() == name:
                return timezone(moment.utcoffset() or timedelta())
    return fixed_zone(60 * _HOURS[name]) if name in _HOURS else None
