"""SenML packs in JSON (RFC 8428, section 4)."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from monitor.decoders.payload import PayloadDecoder, check_count
from monitor.model.sample import Absent, Ago, Decoded, DecodeError, Payload

_VERSION = 10
_LONGEST_AGE_S = 2**28
_LATEST_S = 1e11
_BASE_LABELS = ("bn", "bt", "bu", "bv")
_VALUE_LABELS = {"v", "vs", "vb", "vd", "s"}
# SenML's own spellings: Celsius, and the share of a battery's energy that is left.
_UNITS = {"Cel": "°C", "%EL": "%"}


class _Record(NamedTuple):
    """A record that the station reads, with the base fields applied."""

    key: str  # As the configuration names it.
    name: str
    base_name: str
    time_s: float
    value: float


def is_pack(document: Any) -> bool:
    records = document if isinstance(document, list) else []
    return any(isinstance(each, dict) and "v" in each and ("n" in each or "bn" in each) for each in records)


def named_records(pack: list[Any]) -> Iterator[tuple[str | None, dict[str, Any]]]:
    """Each record with the base fields that hold for it, and its full name if it has one."""
    base: dict[str, Any] = {}
    for record in pack:
        if not isinstance(record, dict):
            yield None, {}
            continue
        base |= {label: record[label] for label in _BASE_LABELS if label in record}
        parts = base.get("bn", ""), record.get("n", "")
        yield "".join(parts) if all(isinstance(part, str) for part in parts) else None, base | record


def readings(fields: PayloadDecoder, pack: Any) -> Decoded:
    """The records that `value` names, in full or without the base name. An extra must have the same time."""
    _check(pack)
    records: list[_Record] = []
    results: list[Payload | DecodeError] = []
    wanted = fields.units
    for name, labels in named_records(pack):
        if name is None:
            results.append(DecodeError("a SenML record that is not an object, or whose name is not text"))
        elif labels.keys() & _VALUE_LABELS and (key := name if name in wanted else labels.get("n")) in wanted:
            try:
                records.append(_resolved(fields, key, name, labels))
            except DecodeError as error:
                results.append(error)
    own = [record for record in records if record.key == fields.value_path]
    if not (own or results):
        raise Absent(f"a SenML pack with no record named {fields.value_path!r}; check `value`")
    if len({record.name for record in own}) > 1:
        raise DecodeError(f"{fields.value_path!r} under several base names; give the full name in `value`")
    check_count(len(own))

    # A gateway's pack may hold another device's temperature under the same short name.
    base_names = {record.base_name for record in own}
    extras = [record for record in records if record.name == record.key or record.base_name in base_names]
    by_time: dict[float, dict[str, float]] = defaultdict(dict)
    for record in extras:
        by_time[record.time_s][record.key] = record.value
    battery = fields.battery({record.key: record.value for record in extras})
    for record in own:
        reading = fields.reading(record.value, _time_field(record.time_s), by_time[record.time_s])
        results.append(reading._replace(extras=battery | reading.extras))
    return results


def _check(pack: Any) -> None:
    if not isinstance(pack, list):
        raise DecodeError("a message that is not a SenML pack; check `preset` and `topic`")
    for record in (each for each in pack if isinstance(each, dict)):
        version = record.get("bver", _VERSION)
        if not isinstance(version, int) or version > _VERSION:
            raise DecodeError(f"a SenML pack of a later version than {_VERSION}, which may mean something else")
        if any(label.endswith("_") for label in record):
            raise DecodeError("a SenML pack with an extension that must be understood, and is not")


def _resolved(fields: PayloadDecoder, key: str, name: str, record: dict[str, Any]) -> _Record:
    if unit := record.get("u") or record.get("bu"):
        problem = fields.wrong_unit(key, _UNITS.get(str(unit), str(unit)))
        if problem:
            raise problem
    if "v" not in record:
        raise DecodeError(f"a SenML record {key!r} that holds no number in `v`")
    time_s = _sum(record, "bt", "t")
    if not -_LONGEST_AGE_S < time_s < _LATEST_S:
        raise DecodeError("a SenML record whose time is not in seconds")
    return _Record(key, name, record.get("bn", ""), time_s, _sum(record, "bv", "v"))


def _sum(record: dict[str, Any], base_label: str, label: str) -> float:
    base, own = record.get(base_label, 0), record.get(label, 0)
    if any(type(each) not in (int, float) or (type(each) is int and abs(each) > 1e300) for each in (base, own)):
        raise DecodeError(f"a SenML record whose `{label}` or `{base_label}` is not a number")
    return round(float(base + own), 9) if base else float(own)


def _time_field(time_s: float) -> object:
    # No measurement lies in the future. A small positive time is a clock that was never set, and is treated as one.
    return Ago(-time_s) if time_s <= 0 else time_s
