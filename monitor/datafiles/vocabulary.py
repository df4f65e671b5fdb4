"""What the words in a column's name say that it holds."""

import re
import unicodedata
from functools import lru_cache

from monitor.base.text import folded
from monitor.notation.units import without_brackets

_OTHER_QUANTITIES = """battery batt bat voltage volt volts spannung tension velocity speed vitesse rain rainfall
    precipitation precip regen pluie pluviometrie lluvia pioggia chuva opad nedbor nederbord snow schnee neige
    evaporation verdunstung humidity feuchte moisture conductivity conductance salinity turbidity trubung oxygen
    sauerstoff ph nitrate chloride concentration wind signal rssi snr"""
_MEANINGS = {
    "level": """level levels lvl lev stage stg gage gauge gh ght height hgt ht head depth h wl elevation elev indep
        waterlevel waterdepth gageheight gaugeheight fullstand fuellstand pegel pegelstand hohe tiefe w niveau niveaux
        hauteur cote nivel altura tirante livello peil stand wathte poziom stan wysokosc napelnienie hladina niva
        vannstand vattenstand vandstand vedenkorkeus vizallas vodostaj уровень""",
    "distance": "distance dist range abstand distanz afstand distancia odleglosc abstich",
    "pressure": "pressure pres press druck pression presion pressione druk cisnienie",
    "barometer": "baro barom barometer barometric atmospheric atmos atm air luftdruck bp",
    "flow": """flow flows flowrate discharge disch q qc dep streamflow runoff durchfluss abfluss debit caudal portata
        debiet afvoer przeplyw prutok vazao vannføring vattenforing virtaama расход 流量""",
    "volume": "volume vol volumen v objetosc",
    "duration": "duration time t seconds secs elapsed dauer zeit duree czas",
    "temperature": "temperature temp temperatur temperatura temperatuur wassertemperatur wtemp watertemp",
    "time": """time date datetime timestamp tmstamp ts epoch unix unixtime utc datum uhrzeit zeit zeitpunkt zeitstempel
        heure horodatage fecha hora data czas tijd year month day hour minute""",
    "value": """value values raw reading readings val wert werte messwert messwerte valeur valeurs valor valores waarde
        waarden meetwaarde numeriekewaarde wartosc result""",
    "other": _OTHER_QUANTITIES,
    "position": "latitude lat longitude lon lng easting northing coordinaat rechtswert hochwert gps gnss altitude",
    "place": "site station location locatie meetpunt messstelle standort estacion stazione stacja",
    # Words that make a column something about a measurement, or a measurement of something else.
    "aside": f"""cd code flag flags quality qual status uncertainty error err sigma std stdev sd se shift offset gate
        id no number count other partial vapor vapour correction diff crest gps gnss antenna mounting installation
        threshold setpoint approval grade alarm alert warning trigger confidence processing
        {_OTHER_QUANTITIES}""",
}
# Found inside longer words too, as German and Dutch build them, and in scripts with no spaces.
_STEMS = {
    "wasserstand|wasserspiegel|waterstand|waterhoogte|waterpeil|水位|水深": {"level"},
    "niederschlag|neerslag|precipita|batteri|leitfahigkeit|geschwindigkeit|snelheid|nedbør|雨量": {"other", "aside"},
    "abfluss|durchfluss": {"flow"},
    "temperatu": {"temperature"},
    "datum$|tijd$": {"time"},
}
_DOWN_TO_WATER = re.compile(
    r"\b(depth to water|dtw|air gap|ullage|m?bgl|m?btoc|below (ground|land|top|surface|measuring)|u(nter)? gok)\b"
)
# What a sensor can measure.
MEASURED = frozenset({"level", "distance", "pressure", "flow", "temperature", "other"})

# Keys of a preamble, which are names of columns too.
UNIT_WORDS = (
    "units?|uom|(?:mess|ma(?:ß|ss)|parameter|werte?)?einheit|unit[éeàa]|unidade?|(?:meet)?eenheid|jednostka|jednotka"
    "|(?:m[åa]le|m[åa]tt)?enhe[td]|yksikk[öo]|единиц[аы]|单位|単位"
)
QUANTITY_WORDS = (
    "parameter|param[èe]tre|par[áa]metro|parametr|variable|quantity|measurand|observed ?property|characteristic"
    "|(?:mess)?gr(?:ö|oe|o)(?:ß|ss)e|grootheid|grandeur|grandezza|magnitud"
)
SUBJECT_WORDS = (
    "site|station|(?:monitoring )?location|locatie|meetpunt|messstelle|standort|estaci[óo]n|stazione|stacja"
    "|sensor|device|entity|(?:time ?)?series|ts(?=[ _]id)|dev ?eui"
)
_BY_WORD: dict[str, set[str]] = {}
for _meaning, _words in _MEANINGS.items():
    for _word in _words.split():
        _BY_WORD.setdefault(_word, set()).add(_meaning)


def words_of(name: str) -> list[str]:
    return re.findall(
        r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=UTC|GMT|GPS)(?=[A-Z][a-z])", " ", name[:200]))
    )


@lru_cache(maxsize=2048)
def meanings_of(name: str) -> frozenset[str]:
    """Everything that a name suggests.

    >>> sorted(meanings_of("Abs Pres Barom., psi"))
    ['barometer', 'pressure']
    """
    name = unicodedata.normalize("NFKC", name)
    if _DOWN_TO_WATER.search(" ".join(words_of(name))):
        return frozenset({"distance"})
    words = words_of(without_brackets(name))
    if words[:2] == ["state", "of"]:  # WISKI's "State of value" is a quality code.
        return frozenset({"aside"})
    if words[:2] == ["data", "value"]:  # Elsewhere "data" is a date.
        return frozenset({"value"})
    # A lone letter is a symbol only at the start: the h of "Flow m3/h" is no head.
    telling = words[:1] + [word for word in words[1:] if len(word) > 1]
    return frozenset(meaning for word in telling for meaning in _BY_WORD.get(word) or _by_stem(word))


def _by_stem(word: str) -> set[str]:
    return next((meanings for stems, meanings in _STEMS.items() if re.search(stems, word)), set())
