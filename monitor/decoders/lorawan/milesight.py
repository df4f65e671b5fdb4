"""The raw bytes of Milesight's EM500-UDL, EM310-UDL and EM500-SWL.

An uplink is a run of records, each a channel, a type and little-endian data. Nothing in it gives a record's length.
"""

import math
import struct

from monitor.base.quality import TILTED
from monitor.decoders.lorawan.times import without_times
from monitor.model.sample import Decoded, DecodeError, Extras, PassedOver, Payload

DISTANCE = b"\x03\x82"  # In mm.
DEPTH = b"\x03\x77"  # In cm.
_BATTERY = b"\x01\x75"
_TILT = b"\x04\x00"
_HISTORY = b"\x20\xce"
_ALARM = b"\x83\xe9"

# The types of each length. The device tells of itself on channel FF, and repeats a downlink's setting on FE or FF.
_DEVICE_TYPES = {1: "01 0B 0F FE", 2: "09 0A FF", 5: "1B", 8: "16"}
_SETTING_TYPES = {1: "10 27 28 3B 4A 68 69 84 F5", 2: "02 03 17 1C F2", 3: "6A", 4: "11 F1", 8: "35 96", 9: "06"}
_LENGTHS = {_BATTERY: 1, _TILT: 1, _HISTORY: 6, _ALARM: 5} | {
    bytes([channel, kind]): length
    for channel, types in ((0xFF, _DEVICE_TYPES), (0xFF, _SETTING_TYPES), (0xFE, _SETTING_TYPES))
    for length, kinds in types.items()
    for kind in bytes.fromhex(kinds)
}


def decode(value_key: bytes, data: bytes, port: int) -> Decoded:
    """An uplink of a model whose measurement is the record DISTANCE or DEPTH."""
    records, unread = _records(data, _LENGTHS | {value_key: 2})
    results: list[Payload | DecodeError] = []
    for body in records.get(_HISTORY, ()):
        seconds, value = struct.unpack("<IH", body)
        results.append(Payload(float(value), seconds))
    values = [float(int.from_bytes(body, "little")) for body in records.get(value_key, ())]
    battery = Extras(battery_percent=records[_BATTERY][-1][0] if _BATTERY in records else math.nan)
    flags = TILTED if any(body[0] for body in records.get(_TILT, ())) else 0
    if len(values) > 1:
        results += without_times(values, battery, flags)
    elif values:
        results.append(Payload(values[0], None, battery, flags))
    elif _ALARM in records:
        # Milesight's codec divides this distance by ten, unlike every other, and its tables give no unit.
        reason = "an alarm record (83 E9), whose distance has no confirmed unit; shorten the reporting interval"
        results.append(DecodeError(reason))
    if unread:
        reason = f"{unread} bytes left unread, from a record that is unknown, cut short or another model's"
        results.append(DecodeError(f"{reason}; check `model`"))
    return results or [PassedOver("an uplink with only the device's details, or its reply to a downlink")]


def _records(data: bytes, lengths: dict[bytes, int]) -> tuple[dict[bytes, list[bytes]], int]:
    """The data of the records by channel and type, and how many bytes are left from the first that cannot be read."""
    records: dict[bytes, list[bytes]] = {}
    while (key := data[:2]) in lengths and len(data) >= (end := 2 + lengths[key]):
        records.setdefault(key, []).append(data[2:end])
        data = data[end:]
    return records, len(data)
