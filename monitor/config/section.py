"""What every table of the file has in common, and the kinds of value that keys take."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Annotated, Any, TypeVar
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationInfo, model_validator

from monitor.base.errors import InputError, ParameterError, suggest
from monitor.base.units import ANGLE, DURATION, FLOW, LENGTH, RATIO, Dimension, Quantity, parse_number, parse_quantity

_Section = TypeVar("_Section", bound="Section")


def key_for(parameter: str) -> str:
    """A field's key in the file, where the value carries the unit: `crest_height_m` is `crest_height`."""
    return re.sub(r"_(m|m3s|s|deg|kg_m3)$", "", parameter)


def lower_keys(data: object) -> dict[str, Any]:
    if not isinstance(data, dict):
        raise InputError("must be a table: a [heading] with keys below it")
    lowered = {key.lower(): value for key, value in data.items()}
    if len(lowered) < len(data):
        raise InputError("holds a key twice, in different letter case; remove one")
    return lowered


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, alias_generator=key_for, defer_build=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: object) -> object:
        if isinstance(data, cls):
            return data
        table = lower_keys(data)
        known = _keys_of(cls)
        for key in table:
            if key not in known:
                raise ParameterError(key, f"unknown key; {suggest(key, known)}")
        return table


@cache
def _keys_of(section: type[Section]) -> dict[str, None]:
    return dict.fromkeys(field.alias or name for name, field in section.model_fields.items())


def choose(value: object, choices: Iterable[str]) -> str:
    """One of the choices, whatever its letter case and however its words are joined."""
    options = list(choices)
    word = spelt(value)
    if word in options:
        return word
    raise InputError(f"{str(value)[:40]!r} is not known here; {suggest(word, options)}")


def spelt(value: object) -> str:
    """A choice in lower case, with its words joined by hyphens."""
    return re.sub(r"[\s_–]+", "-", str(value).strip().lower()).replace("'", "")


def one_of(*choices: str) -> PlainValidator:
    return PlainValidator(lambda value: choose(value, choices))


def chosen_by(key: str, models: Mapping[str, type[_Section]]) -> Callable[[object, ValidationInfo], _Section]:
    """Validate a table with the model that one of its keys names."""

    def validate(data: object, info: ValidationInfo) -> _Section:
        table = lower_keys(data)
        if key not in table:
            for other in table:
                if suggest(other, [key]).startswith("did"):
                    raise ParameterError(other, f"unknown key; did you mean '{key}'?")
            raise ParameterError(key, f"is missing; set it to one of: {', '.join(models)}")
        try:
            table[key] = choose(table[key], models)
        except InputError as error:
            raise ParameterError(key, str(error)) from None
        return models[table[key]].model_validate(table, context=info.context)

    return validate


def as_model(model: type[_Section]) -> Callable[[object, ValidationInfo], _Section]:
    return lambda data, info: model.model_validate(data, context=info.context)


def quantity(dimension: Dimension, lowest: str | None = None, highest: str | None = None) -> PlainValidator:
    @lru_cache(maxsize=256)
    def validate(value: str) -> Quantity:
        parsed = parse_quantity(value, dimension)
        if lowest and parsed < parse_quantity(lowest, dimension):
            raise InputError(f"{value!r} is too small; give at least {lowest}")
        if highest and parsed > parse_quantity(highest, dimension):
            raise InputError(f"{value!r} is too large; give at most {highest}")
        return parsed

    return PlainValidator(lambda value: validate(str(value)))


def number(value: object) -> float:
    """A number without a unit, in quotes or not."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError("must be a number")
    return parse_number(str(value))


def checked_name(name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .-]{0,63}", name) or name.endswith(" "):
        raise InputError(f"{str(name)[:70]!r} cannot be a name; use up to 64 letters, digits, spaces, '-', '_' or '.'")
    return name


def time_zone(value: object) -> ZoneInfo:
    name = str(value).strip()
    try:
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        zones = {zone.lower(): zone for zone in available_timezones()}
    if name.lower() in zones:
        return ZoneInfo(zones[name.lower()])
    hint = suggest(name, zones.values())
    raise InputError(
        f"{name[:40]!r} is not a time zone; {hint if hint.startswith('did') else 'write it like Europe/Warsaw'}"
    )


def _file(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value or "\0" in value:
        raise InputError("must be a path in quotes")
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / Path(value).expanduser()


Length = Annotated[Quantity, quantity(LENGTH)]
Size = Annotated[Quantity, quantity(LENGTH, "0 m", "1000 m")]
Flow = Annotated[Quantity, quantity(FLOW)]
Duration = Annotated[Quantity, quantity(DURATION, "0 s", "366 d")]
Ratio = Annotated[Quantity, quantity(RATIO)]
Angle = Annotated[Quantity, quantity(ANGLE)]
LengthUnit = Annotated[str, PlainValidator(lambda value: LENGTH.unit(str(value)))]
FlowUnit = Annotated[str, PlainValidator(lambda value: FLOW.unit(str(value)))]
Number = Annotated[float, PlainValidator(number)]
Name = Annotated[str, PlainValidator(checked_name)]
Zone = Annotated[ZoneInfo, PlainValidator(time_zone)]
File = Annotated[Path, PlainValidator(_file)]
