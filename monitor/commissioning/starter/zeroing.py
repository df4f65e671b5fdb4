"""Taking the new station's zero against a rule, and checking it."""

from pathlib import Path

from monitor.base.errors import InputError, WeirmonError
from monitor.base.units import LENGTH, parse_quantity
from monitor.commissioning import zero
from monitor.commissioning.starter.answers import YES_OR_NO, Answers, Question
from monitor.config.load import Loaded, load
from monitor.history.rule_level import against_the_structure
from monitor.model.actor import Actor

_AGREES_M = 0.003  # What a rule can be read to, in still water.
# A height further than both of these from the one that was typed suggests a wrong unit, or an echo from a wall.
_ROUGHLY_M = 0.05
_ROUGHLY_SHARE = 0.1


def _level_m(typed: str) -> float | None:
    """None stands for the crest."""
    if typed.lower() in ("crest", "later"):
        return None
    level_m = float(parse_quantity(typed, LENGTH))
    if level_m < 0:
        raise InputError("is a depth above the invert, so it cannot be negative")
    return level_m


LEVEL = Question(
    "level",
    "The depth, such as 52 mm; or crest; or later",
    "later",
    _level_m,
    intro=(
        "\nThe zero. With the sensor in its place and the water still, put a rule on the invert at the structure.\n"
        "Answer `crest` if the water stands exactly there, as when the flow has just stopped."
    ),
    unasked="later",
)


def offer(answers: Answers, path: Path, name: str, seconds: float) -> bool:
    """Returns whether the station has a zero that was checked."""
    while (typed := answers.ask(LEVEL)).lower() != "later":
        try:
            _take(answers, load(path), name, _level_m(typed), seconds)
            _check(answers, load(path), name, _level_m(typed), seconds)
            return True
        except WeirmonError as error:
            if not answers.has_person:
                raise
            answers.tell(f"The zero is not done: {error}.")
            answers.take_back([LEVEL.name], as_defaults=False)
    return False


def _take(answers: Answers, loaded: Loaded, name: str, level_m: float | None, seconds: float) -> None:
    station = loaded.config.station(name)
    length = station.units.length
    if level_m is not None:
        _allow(answers, list(against_the_structure(station.setup, level_m, station.units)))
    found = zero.measure(loaded.config, name, level_m, seconds, answers.tell)
    answers.tell(f"The sensor is {length(found.height_m)} above the invert, by {len(found.heights_m)} value(s).")
    doubts = []
    typed_m = station.setup.sensor.height_m
    if abs(found.height_m - typed_m) > max(_ROUGHLY_M, _ROUGHLY_SHARE * abs(typed_m)):
        doubts.append(f"that is far from {length(typed_m)}; check the depth, the sensor's unit, and what it points at")
    if not found.is_calm:
        doubts.append(f"the values scatter by {length(found.scatter_m)}; wait for calmer water")
    _allow(answers, doubts)
    zero.apply(loaded, Actor.at_the_command_line(), name, length(found.height_m))


def _allow(answers: Answers, doubts: list[str]) -> None:
    for doubt in doubts:
        answers.tell(f"Warning: {doubt}.")
    if doubts and answers.has_person and answers.decide("Go on all the same", YES_OR_NO, "no") == "no":
        raise WeirmonError("nothing was changed")


def _check(answers: Answers, loaded: Loaded, name: str, level_m: float | None, seconds: float) -> None:
    """Hold new values, under the height as it was written, against the rule."""
    station = loaded.config.station(name)
    length = station.units.length
    rule_m = station.setup.structure.crest_height_m if level_m is None else level_m
    answers.tell("Checking it with new values.")
    again = zero.measure(loaded.config, name, level_m, seconds, answers.tell)
    error_m = station.setup.sensor.height_m - again.height_m
    comparison = f"the level now reads {length(rule_m + error_m)}, and the rule {length(rule_m)}"
    if abs(error_m) > _AGREES_M:
        raise WeirmonError(f"{comparison}. The water or the sensor has moved, so take the zero again")
    answers.tell(f"The zero is checked: {comparison}.")
