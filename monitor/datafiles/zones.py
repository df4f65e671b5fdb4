"""Time zones as files state them."""

import re
from datetime import timezone, tzinfo
from typing import NamedTuple

from monitor.notation.zones import ABBREVIATIONS, STANDARD_TIME, WINTER_AND_SUMMER, read_zone

_SUMMER_TIME_ON = re.compile(
    r"\b(dst|daylight savings?( time)?|summer ?time|sommerzeit)[\s:=]+(yes|on|true|enabled|auto\w*|ja|ein)\b",
    re.IGNORECASE,
)
_NAMED_IN_PASSING = re.compile(rf"(?<![^\W_])({'|'.join(ABBREVIATIONS)})(?![^\W\d_])")
_OF_TIMES = re.compile(r"time|date|zeit|datum|tijd|heure|hora|orari|czas|\btid|clock|\buhr", re.IGNORECASE)
_OF_THE_EXPORT = re.compile(
    r"retriev|export|creat|generat|download|print|report|modif|updat|request|erstellt|abgerufen", re.IGNORECASE
)
ZONE_KEY = re.compile(
    r"(?<![^\W_])(?:time[ _-]?zone(?:[ _]?(?:name|id))?|tz|zeitbezug|zeitzone|tijdzone|fuseau(?: horaire)?|zona horaria"
    r"|huso horario|fuso (?:orario|horário)|strefa czasowa|tids?(?:zone?|sone)|aikavyöhyke"
    r"|(?:time|utc|gmt)[ _]?offset|offset from (?:utc|gmt)"
    r"|(?:times?|timestamps|dates)(?: are)?(?: shown| given| reported| recorded)? (?P<prose>in|are))"
    r"\b[\s:=;,\"]*(?P<value>.*)",
    re.IGNORECASE,
)


class StatedZone(NamedTuple):
    """A time zone that a file states. `zone` is None if it is not understood."""

    zone: tzinfo | None
    text: str
    origin: str


def zone_in_preamble(lines: list[str], home: tzinfo) -> StatedZone | None:
    """The zone stated above the data. That of "retrieved 17:56 EDT" is not the readings'."""
    stated = labelled_zone(lines, home) or _zone_in_passing(lines, home)
    summer = next(filter(None, map(_SUMMER_TIME_ON.search, lines)), None)
    if stated and summer and isinstance(stated.zone, timezone):
        return StatedZone(None, f"{stated.text}, {summer[0]}", stated.origin)
    return stated


def _zone_in_passing(lines: list[str], home: tzinfo) -> StatedZone | None:
    """A zone in a title or a note. It holds if that speaks of the times; otherwise it only raises a doubt."""
    doubt = None
    for line in lines:
        name = _NAMED_IN_PASSING.search(line)
        has_moment = re.search(r"(?<![-+\d])\d\d?:\d\d|\d[-/.]\d\d?[-/.]\d", line)
        if not (name or STANDARD_TIME.search(line)) or (has_moment and _OF_THE_EXPORT.search(line)):
            continue
        zone = read_zone(line, home)
        if zone and not has_moment and (not name or _OF_TIMES.search(line) or not line[: name.start()].strip("#*([ ")):
            return StatedZone(zone, line, "the preamble")
        is_the_sites = zone and all(zone.utcoffset(day) == home.utcoffset(day) for day in WINTER_AND_SUMMER)
        if not is_the_sites and name and (has_moment or name[0] in ("UTC", "GMT") or f"({name[0]})" in line):
            doubt = doubt or StatedZone(None, line, "the preamble")
    return doubt


def labelled_zone(lines: list[str], home: tzinfo) -> StatedZone | None:
    for line, following in zip(lines, [*lines[1:], ""], strict=False):
        if key := ZONE_KEY.search(line[:300]):
            text = key["value"] or (following if len(following) < 30 else "")
            text = re.sub(r"^(\d\d:\d\d|\d\d?(?= ?h|$))", r"+\1", text)
            zone = read_zone(text, home)
            if zone or (key["value"].strip("- ") and not key["prose"] and not _is_local(text)):
                return StatedZone(zone, text, "the preamble")
        # Diver-Office keeps the zone in a field meant for something else.
        elif found := re.match(r"Instrument number\s*=\s*(UTC.*)", line, re.IGNORECASE):
            return StatedZone(read_zone(re.sub(r"(?<=\d) (?=\d)", ".", found[1]), home), found[1], "the preamble")
    return None


def _is_local(text: str) -> bool:
    return bool(re.match(r"local|lokal|ortszeit|n/a|none|unknown", text, re.IGNORECASE))
