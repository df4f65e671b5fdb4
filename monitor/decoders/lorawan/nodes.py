"""The raw bytes of LoRaWAN level sensors. Each decoder gives nothing for an uplink that holds no measurement."""

import math
import struct
from collections.abc import Callable
from typing import NamedTuple

from monitor.decoders.devices import Device
from monitor.model.sample import DecodeError, Extras, Payload

_NO_MEASUREMENT = (0xFFFD, 0xFFFE, 0xFFFF)
_DRAGINO_STATUS_PORT = 5


def _dragino_distance(data: bytes, port: int) -> list[Payload]:
    if port == _DRAGINO_STATUS_PORT:
        return []
    if port != 2:
        raise DecodeError(f"an uplink on port {port}; only single measurements, on port 2, are decoded")
    if len(data) not in (5, 8):
        raise DecodeError(
            f"an uplink of {len(data)} bytes, where a Dragino distance sensor sends 5 or 8; check `model`"
        )
    if data[0] & 0x10:
        raise DecodeError("an uplink with several samples; set the sensor to send one at a time")
    millivolts, millimetres = struct.unpack_from(">HH", data)
    temperature_c = struct.unpack_from(">h", data, 5)[0] / 10 if len(data) == 8 else math.nan
    return [
        Payload(float(millimetres), None, Extras(temperature_c=temperature_c, battery_v=(millivolts & 0x3FFF) / 1000))
    ]


def _dragino_loop(data: bytes, port: int) -> list[Payload]:
    if port == _DRAGINO_STATUS_PORT:
        return []
    if port in (3, 7) or len(data) != 9:
        raise DecodeError(
            f"an uplink of {len(data)} bytes on port {port}; only a PS-LB's single measurements are decoded"
        )
    millivolts, _, _, microamps = struct.unpack_from(">HBBH", data)
    return [Payload(microamps / 1000, None, Extras(battery_v=millivolts / 1000))]


# A record is a channel, a type and so many bytes. Nothing in the payload gives the length.
_BATTERY = (0x01, 0x75)
_TILT = (0x04, 0x00)
_HISTORY = (0x20, 0xCE)
_VALUE_CHANNEL = 0x03
_MILESIGHT_LENGTHS = {
    **{_BATTERY: 1, (_VALUE_CHANNEL, 0x82): 2, (_VALUE_CHANNEL, 0x77): 2, _TILT: 1, _HISTORY: 6, (0x83, 0xE9): 5},
    **{(0xFF, kind): 1 for kind in (0x01, 0x0B, 0x0F, 0xFE)},
    **{(0xFF, kind): 2 for kind in (0x09, 0x0A, 0xFF)},
    **{(0xFF, 0x1B): 5, (0xFF, 0x16): 8},
}


def _milesight(value_type: int) -> Callable[[bytes, int], list[Payload]]:
    value_key = (_VALUE_CHANNEL, value_type)

    def decode(data: bytes, port: int) -> list[Payload]:
        records: dict[tuple[int, int], int] = {}
        history: list[Payload] = []
        at = 0
        while at < len(data):
            key = (data[at], data[at + 1]) if at + 1 < len(data) else (-1, -1)
            if key not in _MILESIGHT_LENGTHS and (records or history):
                break  # What follows an unknown record cannot be found.
            body = data[at + 2 : at + 2 + _MILESIGHT_LENGTHS.get(key, 0)]
            if len(body) != _MILESIGHT_LENGTHS.get(key) or (data[at] == _VALUE_CHANNEL and key != value_key):
                raise DecodeError("an uplink that is cut short or from another model; check `model`")
            if key == _HISTORY:
                seconds, value = struct.unpack("<IH", body)
                history.append(Payload(float(value), seconds))
            records[key] = int.from_bytes(body, "little")
            at += 2 + len(body)
        if value_key not in records:
            return history
        # A tilted sensor is not looking at the water.
        raw = math.nan if records.get(_TILT) else float(records[value_key])
        return [*history, Payload(raw, None, Extras(battery_percent=records.get(_BATTERY, math.nan)))]

    return decode


def _decentlab(data: bytes, port: int) -> list[Payload]:
    flags = int.from_bytes(data[3:5])
    has_distance = flags & 1
    has_battery = flags & 2
    length = 5 + (4 if has_distance else 0) + (2 if has_battery else 0)
    if data[:1] != b"\x02" or len(data) != length:
        raise DecodeError("an uplink that is not a DL-MBX's of version 2; check `model`")
    if not has_distance:
        return []
    millimetres, valid_samples = struct.unpack_from(">HH", data, 5)
    battery_v = int.from_bytes(data[9:]) / 1000 if has_battery else math.nan
    return [Payload(float(millimetres) if valid_samples else math.nan, None, Extras(battery_v=battery_v))]


class Node(NamedTuple):
    """A model of LoRaWAN sensor. `decode` takes an uplink's bytes and its port."""

    decode: Callable[[bytes, int], list[Payload]]
    device: Device


_DRAGINO = Node(_dragino_distance, Device(0.279, 7.5, accuracy_m=0.01, corrects_sound=True))
_MILESIGHT_UDL = Node(_milesight(0x82), Device(accuracy_m=0.01, no_target=_NO_MEASUREMENT))
NODES = {
    "ldds75": _DRAGINO,
    "dds75-lb": _DRAGINO,
    "ps-lb": Node(_dragino_loop, Device(measures="current", unit="mA", accuracy_m=0.01)),
    "em500-udl": _MILESIGHT_UDL,
    "em310-udl": _MILESIGHT_UDL,
    "em500-swl": Node(
        _milesight(0x77), Device(measures="level", unit="cm", accuracy_m=0.01, no_target=_NO_MEASUREMENT)
    ),
    "dl-mbx": Node(_decentlab, Device(accuracy_share=0.01, corrects_sound=True)),
}
