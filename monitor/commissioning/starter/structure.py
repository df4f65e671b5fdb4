"""The questions about a station's structure and its sizes."""

from functools import partial
from typing import NamedTuple

from monitor.base.errors import InputError
from monitor.base.units import ANGLE, LENGTH, parse_quantity
from monitor.commissioning.starter.answers import Answers, Question, WrongAnswers
from monitor.commissioning.starter.draft import line
from monitor.config import nominal


class Shape(NamedTuple):
    description: str
    sizes: dict[str, str]  # Those that it needs, with an example of each.


STRUCTURES = {
    "pipe-weir": Shape("a plate across a round pipe", {"diameter": "153.4 mm", "crest_height": "63.4 mm"}),
    "v-notch": Shape("a thin plate with a V cut in it", {"angle": "90 deg", "crest_height": "500 mm"}),
    "sharp-crested": Shape("a thin, level plate across a channel", {"width": "1 m", "crest_height": "250 mm"}),
    "broad-crested": Shape("a wall or a sill", {"width": "1 m", "length": "900 mm", "crest_height": "300 mm"}),
    "cipolletti": Shape("a thin plate with a trapezoid cut in it", {"width": "1 m", "crest_height": "500 mm"}),
    "parshall": Shape("a Parshall flume", {"throat": "6 in"}),
}
_AT_AN_OVERFLOW = {"none": Shape("any other crest: spills are timed, and have no flow", {"crest_height": "500 mm"})}
_SIZE_WORDS = {
    "diameter": "The pipe's inner diameter, or its DN",
    "crest_height": "The height of the crest above the invert (the floor)",
    "angle": "The notch's full angle",
    "width": "The crest's width",
    "length": "The crest's length along the flow",
    "throat": "The throat's width",
}
_BORE_OF_DN = (0.7, 1.15)  # Wide enough for any wall, and narrow enough to catch a wrong unit.
UNKNOWN_BORE = "unknown"


class Structure(NamedTuple):
    lines: list[str]
    diameter_m: float | None


def ask(answers: Answers, is_overflow: bool) -> Structure:
    shapes = STRUCTURES | _AT_AN_OVERFLOW if is_overflow else STRUCTURES
    described = {name: shape.description for name, shape in shapes.items()}
    shape = answers.ask(Question("structure", "What the water flows over", "pipe-weir", choices=described))
    lines = [line("type", shape)]
    diameter_m = None
    for key, example in shapes[shape].sizes.items():
        text = _SIZE_WORDS[key].replace("crest", "notch's point") if shape == "v-notch" else _SIZE_WORDS[key]
        size = answers.ask(Question(key, text, example, partial(_check_size, key), must_type=True))
        comment = ""
        if key == "diameter":
            size, comment = _bore(answers, size) if nominal.is_dn(size) else (size, "")
            diameter_m = nominal.bore(size)
        lines.append(line(key, size, comment))
    return Structure(lines, diameter_m)


def _check_size(key: str, typed: str) -> object:
    if key == "diameter" and nominal.is_dn(typed):
        return nominal.dn_millimetres(typed)
    return parse_quantity(typed, ANGLE if key == "angle" else LENGTH)


def _bore(answers: Answers, dn: str) -> tuple[str, str]:
    """The diameter to write for a pipe of this DN, and a comment on it."""
    dn_mm = nominal.dn_millimetres(dn)
    may_assume = not nominal.names_the_outside(dn)

    def check(typed: str) -> None:
        if typed.lower() == UNKNOWN_BORE:
            return
        least, most = _BORE_OF_DN
        if not least <= 1000 * parse_quantity(typed, LENGTH) / dn_mm <= most:
            raise InputError(f"{typed} is far from DN {dn_mm}; check the number and its unit")

    text = "Its bore, as measured or from the maker's table"
    assumed = UNKNOWN_BORE if may_assume else None
    intro = f"  Note that {nominal.DN_CAUTION}. A wrong bore gives a wrong flow."
    bore = answers.ask(Question("bore", text, assumed, check, intro=intro, unasked=assumed))
    if bore.lower() == UNKNOWN_BORE and not may_assume:
        raise WrongAnswers(f"{dn} is the outside of the pipe, so its bore cannot be assumed", ("diameter", "bore"))
    if bore.lower() == UNKNOWN_BORE:
        return f"DN {dn_mm}", f"a bore of {dn_mm} mm is assumed; measure it"
    return bore, f"the bore of DN {dn_mm}"
