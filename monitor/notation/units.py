"""Units as files and messages spell them, alone or inside a column's name."""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from monitor.base.units import CURRENT, DURATION, FLOW, LENGTH, PRESSURE, TEMPERATURE, VOLTAGE, VOLUME, Dimension

# Known to be a unit, and none that a level, pressure or flow can be had from.
OTHER = Dimension("something else", "", {}, {})


class Unit(NamedTuple):
    """A unit found in a file. A number there, times `factor`, is in `symbol`."""

    dimension: Dimension
    symbol: str
    factor: float = 1.0


_FILE_SPELLINGS = {
    Unit(LENGTH, "m"): "masd mald mbdat mü.nn mü.m metri metro metros metern metr mètre mètres м 米 メートル",
    Unit(LENGTH, "cm"): "centimètre centimètres zentimeter zentimetern centimetri centímetros см 厘米 センチ",
    Unit(LENGTH, "mm"): "millimètre millimètres millimetern millimetri milímetros мм 毫米 ミリ",
    Unit(LENGTH, "cm", 10.0): "dm",
    Unit(FLOW, "m3/s"): "m3s m3ps m3s-1 m3sec cumsec",
    Unit(FLOW, "m3/h"): "m3h m3hr cmh m3h-1",
    Unit(FLOW, "m3/d"): "m3d m3day cmd m3d-1",
    Unit(FLOW, "L/s"): "ls ls-1 lsec",
    Unit(FLOW, "L/s", 1e-3): "ml/s",
    Unit(FLOW, "L/min"): "lmin",
    Unit(FLOW, "cfs"): "ft3s ft3/sec ft3s-1 cf/s",
    Unit(FLOW, "cfs", 1e3): "kcfs",
    Unit(FLOW, "MGD"): "mgal/d mgal/day",
    Unit(VOLUME, "L", 1e-3): "ml",
    Unit(VOLUME, "gal"): "usgal",
    Unit(PRESSURE, "psi"): "psia psid",
    Unit(PRESSURE, "bar"): "bara",
    Unit(PRESSURE, "mbar"): "mb millibar millibars mbara mbarg",
    Unit(PRESSURE, "kPa"): "kpaa kpag",
    Unit(PRESSURE, "kPa", 10.0): "dbar",
    Unit(PRESSURE, "kPa", 101.325): "atm",
    Unit(PRESSURE, "Pa", 133.322387415): "mmhg torr",
    Unit(PRESSURE, "Pa", 3386.388640341): "inhg",
    Unit(PRESSURE, "mmH2O"): "mmwc mmws mmh20",
    Unit(PRESSURE, "cmH2O"): "cmwc cmws cmwk cmh20",
    Unit(PRESSURE, "mH2O"): "mwc mws mwk mce mh20",
    Unit(PRESSURE, "inH2O"): "inwc",
    Unit(PRESSURE, "ftH2O"): "ftwc",
}
_BY_SPELLING = {spelling: unit for unit, spellings in _FILE_SPELLINGS.items() for spelling in spellings.split()}
# What a height is measured from, as in "mNAP", "m ü. NHN" and "feet above sea level".
_DATUM = (
    r"(?: ?\+ ?| )?(?:(?:above|below|over|über|ü\.?|t\.?o\.?v\.?|boven|sobre) .+"
    r"|ü\.? ?(?:a|m|nn|nhn)\.?|(?:nap|taw|nhn|nn|pnp|a?od"
    r"|a\.?s\.?l|a?msl|ahd|ngf|ign|navd|ngvd|dvr|cgvd|n\.?p\.?m|s\.?n\.?m|s\.?l\.?m|[oö]\.?h|bgl|btoc)[. \d]*)"
)
_WORDS = (
    (rf"^([cm]?m|ft|feet|(?:centi|milli)?met(?:er|re)s?){_DATUM}$", r"\1"),
    (r"\b(?:cubic|cu\.?) ?(?:met(?:er|re)s?|m)\b", "m3"),
    (r"\b(?:cubic|cu\.?) ?(?:feet|foot|ft)\b", "ft3"),
    (r"\blit(?:er|re)s?\b", "L"),
    (r"\bgallons?\b", "gal"),
    (r" ?(?:\bper\b|/) ?(s|min|h|d)(?:ec|econd|ute|our|ay)?\b", r"/\1"),
    (r" (?:of )?(?:water|H2O)$", "H2O"),
    (r"^(?:[^\x00-\x7f]|\?){1,4} ?(?=[CF]$)", "°"),
)
_OTHER = re.compile(r"%|percent|counts?|hz|ntu|fps|km|yd|µm|[a-zµμ-]{1,9}\d?/[a-z]{1,3}\d?", re.IGNORECASE)
_MULTIPLIED = re.compile(
    r"[a-z] ?[x×*/] ?10+$|^(?:[x×] ?10+|10{2,}|1/10+|0[.,]0*1) ?(?:[cm]?m|ft|in|l|cfs|gpm)\b", re.IGNORECASE
)
_GLUED = re.compile(r"(?<=level|stage|depth)(?=[cm]m$|ft$)", re.IGNORECASE)
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_STATISTICS = {"avg", "mean", "min", "max", "smp", "med", "median", "raw", "corr", "abs"}


@lru_cache(maxsize=2048)
def read_unit(text: str) -> Unit | None:
    """The unit that a text is, if it is nothing else.

    >>> read_unit("cubic feet per second").symbol
    'cfs'
    """
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip().strip("()[]{}").strip()
    if not 0 < len(text) <= 40:
        return None
    if _MULTIPLIED.search(text):
        return Unit(OTHER, text)
    for pattern, replacement in _WORDS:
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE)
    unit = _BY_SPELLING.get(re.sub(r"[\s^·]", "", text).lower())
    if unit and text != "ML":
        return unit
    for dimension in (LENGTH, PRESSURE, FLOW, VOLUME, DURATION, TEMPERATURE, VOLTAGE):
        if symbol := dimension.find(text):
            return Unit(dimension, symbol)
    if text.lower() == "ma":
        return Unit(CURRENT, "mA")
    return Unit(OTHER, text) if _OTHER.fullmatch(text) and text.lower() not in ("s/n", "n/a", "u/s", "d/s") else None


def unit_in_name(name: str) -> Unit | None:
    """The unit that a column's name states.

    >>> [unit_in_name(name).symbol for name in ("Depth (m) (1168206)", "Flow_m3_s", "Level in mm", "Lvl_psi_Avg")]
    ['m', 'm3/s', 'mm', 'psi']
    """
    return next(filter(None, map(read_unit, _unit_places(unicodedata.normalize("NFKC", name)[:200]))), None)


def without_brackets(name: str) -> str:
    return _BRACKETS.sub(" ", name)


def _unit_places(name: str) -> Iterator[str]:
    """The parts of a name that may be its unit, likeliest first."""
    for inside in _BRACKETS.findall(name):
        yield inside
        yield from re.split(r",| - | in ", inside)
        # "m AOD", "in metres", but not "in situ".
        words = inside.split()
        if words[:1] in (["in"], ["en"], ["w"]):
            yield from words[1:2]
        elif words and (len(words[0]) > 1 or words[0] == "m"):
            yield words[0]
    rest = _GLUED.sub(" ", without_brackets(name).strip())
    before, _, after = rest.partition("/")
    is_numerator = before in ("l", "L", "m") or (len(before) > 1 and read_unit(before))
    if after and before.strip().isalpha() and not is_numerator:
        yield after  # "h/mm", "Level / m"
    elif len(rest) > 1 or rest == "m":
        yield rest
    yield from rest.split(",")[1:]
    words = [word for word in re.split(r"[\s_,:;.]+|(?<=[a-z]{3})(?=[A-Z])", rest) if word]
    while len(words) > 1 and words[-1].lower() in _STATISTICS and not _ends_in_unit_of_rate(words):
        words.pop()
    for start in range(max(1, len(words) - 4), len(words)):
        tail = words[start:]
        # "Level C" is the third level, not a temperature.
        is_label = len(tail[0]) == 1 and tail[0].lower() != "m" and words[0].lower() in ("level", "stage", "depth")
        if (tail[0] != "in" or len(tail) == 1) and not is_label:
            yield " ".join(tail)
        if len(tail) == 2 and tail[1].lower() in ("s", "sec", "min", "h", "hr", "d", "day"):
            yield "/".join(tail)
    yield from (word for word in words[1:-1] if (len(word) > 1 and word.lower() != "in") or word == "m")


def _ends_in_unit_of_rate(words: list[str]) -> bool:
    return words[-1].lower() == "min" and words[-2].lower() in ("l", "m3", "gal", "time", "duration")
