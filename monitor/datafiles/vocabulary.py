"""What the words in a column's name say that it holds."""

import re
import unicodedata
from functools import lru_cache

from monitor.datafiles.spellings import without_brackets

_MEANINGS = {
    "level": """level lvl lev stage stg gage gauge gh ght height hgt ht head depth h wl elevation elev indep waterlevel
        waterdepth gageheight gaugeheight wasserstand fullstand fuellstand pegel pegelstand hohe tiefe w niveau hauteur
        cote nivel altura tirante livello waterstand waterhoogte peil poziom stan wysokosc napelnienie hladina""",
    "distance": "distance dist range abstand distanz afstand distancia odleglosc",
    "pressure": "pressure pres press druck pression presion pressione druk cisnienie",
    "barometer": "baro barom barometer barometric atmospheric atmos atm air luftdruck bp",
    "flow": """flow flowrate discharge disch q qc dep streamflow durchfluss abfluss debit caudal portata debiet afvoer
        przeplyw prutok vazao""",
    "volume": "volume vol volumen v objetosc",
    "duration": "duration time t seconds secs elapsed dauer zeit duree czas",
    "temperature": "temperature temp temperatur temperatura temperatuur wassertemperatur wtemp watertemp",
    "time": """time date datetime timestamp tmstamp ts epoch unix unixtime utc datum uhrzeit zeit zeitpunkt zeitstempel
        heure horodatage fecha hora data czas tijd year month day hour minute""",
    "value": "value raw reading val wert messwert valeur valor waarde wartosc result",
    # Words that make a column something about a measurement, or a measurement of something else.
    "aside": """cd code flag flags quality qual status uncertainty error err sigma std stdev sd se shift offset battery
        batt bat voltage velocity gate rain rainfall precipitation snow id no number count other partial vapor vapour
        correction diff crest""",
}
_BY_WORD: dict[str, set[str]] = {}
for _meaning, _words in _MEANINGS.items():
    for _word in _words.split():
        _BY_WORD.setdefault(_word, set()).add(_meaning)


def folded(text: str) -> str:
    """Lower case with no accents."""
    decomposed = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l"))
    return "".join(character for character in decomposed if not unicodedata.combining(character))


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:200])))


@lru_cache(maxsize=2048)
def meanings_of(name: str) -> frozenset[str]:
    """Everything that a name suggests.

    >>> sorted(meanings_of("Abs Pres Barom., psi"))
    ['barometer', 'pressure']
    """
    words = words_of(without_brackets(unicodedata.normalize("NFKC", name)))
    if re.search(r"\b(depth to water|dtw|air gap|ullage)\b", " ".join(words)):
        return frozenset({"distance"})
    # A lone letter is a symbol only at the start: the h of "Flow m3/h" is no head.
    telling = words[:1] + [word for word in words[1:] if len(word) > 1]
    return frozenset(meaning for word in telling for meaning in _BY_WORD.get(word, ()))
