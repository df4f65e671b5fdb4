"""The JSON in which loggers send several records at once: Campbell Scientific's, and Dragino's NB-IoT sensors'."""

from typing import Any, NamedTuple

from monitor.decoders.payload import PayloadDecoder, by_name, check_count
from monitor.model.sample import Absent, Ago, Decoded, DecodeError, PassedOver, Payload
from monitor.notation.units import read_unit

# The fields before the time in a Dragino's stored record. The message does not name them.
_DRAGINO_RECORDS = (("distance",), ("distance", "adc1", "DS18B20_Temp"), ("idc_input", "vdc_input"))
DRAGINO_VALUES = ("distance", "idc_input", "vdc_input")


class Table(NamedTuple):
    """A Campbell logger's message."""

    names: list[Any]
    units: list[Any]  # Empty in GeoJSON.
    rows: list[tuple[object, Any]]  # A time, and a list of values.


def campbell_table(document: Any) -> Table | None:
    """From GeoJSON, whose keys are the times, or from CSIJSON."""
    properties = _field(document, "properties") or _field(document, "Properties")
    names = _field(properties, "observationNames")
    observations = _field(properties, "observations")
    if isinstance(names, list) and isinstance(observations, dict):
        return Table(names, [], list(observations.items()))
    columns = _field(_field(document, "head"), "fields")
    data = _field(document, "data")
    if isinstance(columns, list) and isinstance(data, list):
        rows = [(_field(record, "time"), _field(record, "vals")) for record in data]
        return Table([_field(each, "name") for each in columns], [_field(each, "units") for each in columns], rows)
    return None


def campbell(fields: PayloadDecoder, document: Any) -> Decoded:
    table = campbell_table(document)
    if table is None:
        raise DecodeError("a message that is neither Campbell's GeoJSON nor CSIJSON with its fields; check `preset`")
    if fields.value_path not in table.names:
        raise Absent(f"a table with no field named {fields.value_path!r}; check `value`")
    check_count(len(table.rows))
    columns = {name: table.names.index(name) for name in fields.units if name in table.names}
    results: list[Payload | DecodeError] = []
    for name, column in list(columns.items()):
        # The unit is free text in the logger's program, so only one that is understood can contradict.
        unit = table.units[column] if table.units else None
        if isinstance(unit, str) and read_unit(unit) and (problem := fields.wrong_unit(name, unit)):
            if name == fields.value_path:
                raise problem
            results.append(problem)
            del columns[name]
    for time_field, values in table.rows:
        if isinstance(values, list) and len(values) == len(table.names):
            results.append(_reading(fields, {name: values[column] for name, column in columns.items()}, time_field))
        else:
            results.append(DecodeError("a record that does not have one value for each of the table's fields"))
    return results or [PassedOver("a table with no records")]


def is_dragino(document: Any) -> bool:
    return isinstance(document, dict) and "IMEI" in document and "Model" in document


def dragino(fields: PayloadDecoder, document: Any) -> Decoded:
    """The reading at the top, and the stored ones under "1", "2" and so on, of which "1" is the newest."""
    if not isinstance(document, dict) or fields.value_path not in document:
        raise Absent(f"a payload with no value at {fields.value_path!r}; check `value`")
    stored = [record for key, record in document.items() if key.isdecimal()]
    check_count(len(stored))
    layouts = {len(names) + 1: names for names in _DRAGINO_RECORDS if fields.value_path in names}
    results: list[Payload | DecodeError] = []
    for record in reversed(stored):
        names = layouts.get(len(record)) if isinstance(record, list) else None
        if names is None or not isinstance(record[-1], str) or not all(name in document for name in names):
            results.append(DecodeError("a stored record of an unknown layout; only the current reading is taken"))
        elif record[-1].startswith("1970"):
            results.append(PassedOver("a stored record with no date: an unused one, or from before the clock was set"))
        else:
            results.append(_reading(fields, dict(zip(names, record, strict=False)), record[-1]))
    return [*results, _reading(fields, document, document.get("time", Ago(0)))]


def _field(document: Any, name: str) -> Any:
    return by_name(name)(document)


def _reading(fields: PayloadDecoder, record: dict[str, Any], time_field: object) -> Payload | DecodeError:
    value = record[fields.value_path or ""]
    if value is None:
        return DecodeError(f"a record with no value for {fields.value_path!r}")
    try:
        return fields.reading(value, time_field, record)
    except DecodeError as error:
        return error
