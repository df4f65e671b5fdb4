"""The raw bytes of Dragino's LDDS75, DDS75-LB and PS-LB. Numbers are big-endian."""

import math
import struct
from collections.abc import Iterable

from monitor.decoders.lorawan.times import without_times
from monitor.model.sample import Decoded, DecodeError, Extras, PassedOver, Payload

_MEASUREMENT_PORT = 2
_DATALOG_PORT = 3
_STATUS_PORT = 5
_DETECTION_PORT = 6  # Of a DDS75-LB: the samples that it took on a sudden change.
_SAMPLES_PORTS = (7, 8)  # Of a PS-LB.

_STATUS = PassedOver("a status uplink")
_UNREAD = PassedOver("6 bytes before a list of samples, which Dragino's codecs do not read either")
_ENTRY = struct.Struct(">HHHxI")  # Of the datalog: three numbers, flags and a Unix time.
_NO_SENSOR_BYTES = 3  # An early LDDS75 that finds no probe sends only its battery and a flag.
# A DDS75-LB marks an uplink of several samples with this bit of its battery, which 4.096 V sets too.
_SEVERAL_SAMPLES = 0x1000
_SAMPLES_FROM = 8
_SAMPLES_TRAILER = 4
_HIGHEST_BATTERY_MV = 5000


def distance(data: bytes, port: int) -> Decoded:
    """An LDDS75's or a DDS75-LB's uplink, in mm."""
    if port == _STATUS_PORT:
        return [_STATUS]
    if port == _DATALOG_PORT:
        return _datalog(Payload(float(millimetres), seconds) for _, millimetres, _, seconds in _entries(data))
    if port == _DETECTION_PORT:
        return without_times(_numbers(data))
    if port != _MEASUREMENT_PORT:
        raise DecodeError(f"an uplink on port {port}, where a Dragino distance sensor sends nothing; check `model`")
    millivolts = int.from_bytes(data[:2]) & 0x3FFF
    if millivolts & _SEVERAL_SAMPLES and len(data) > _SAMPLES_FROM + _SAMPLES_TRAILER:
        return [*without_times(_numbers(data[_SAMPLES_FROM:-_SAMPLES_TRAILER])), _UNREAD]
    if len(data) not in (_NO_SENSOR_BYTES, 5, 8) or millivolts > _HIGHEST_BATTERY_MV:
        raise DecodeError(f"an uplink of {len(data)} bytes that is not a Dragino distance sensor's; check `model`")
    millimetres = math.nan if len(data) == _NO_SENSOR_BYTES else float(int.from_bytes(data[2:4]))
    temperature_c = int.from_bytes(data[5:7], signed=True) / 10 if len(data) == 8 else math.nan
    return [Payload(millimetres, None, Extras(temperature_c=temperature_c, battery_v=millivolts / 1000))]


def analogue(data: bytes, port: int, is_voltage: bool = False) -> Decoded:
    """A PS-LB's uplink: its current input in mA, or its voltage input in V."""
    if port == _STATUS_PORT:
        return [_STATUS]
    if port == _DATALOG_PORT:  # Here the voltage comes before the current.
        return _datalog(
            Payload((millivolts if is_voltage else microamps) / 1000, seconds)
            for _, millivolts, microamps, seconds in _entries(data)
        )
    battery = Extras(battery_v=int.from_bytes(data[:2]) / 1000)
    if port in _SAMPLES_PORTS:  # The uplink does not say which input these are of.
        return without_times([number / 1000 for number in _numbers(data[2:])], battery)
    if len(data) not in (9, 13):  # The longer one ends in a count of pulses.
        raise DecodeError(f"an uplink of {len(data)} bytes, where a PS-LB sends 9 or 13; check `model`")
    microamps, millivolts = struct.unpack_from(">HH", data, 4)
    return [Payload((millivolts if is_voltage else microamps) / 1000, None, battery)]


def _numbers(data: bytes) -> list[float]:
    if not data or len(data) % 2:
        raise DecodeError("an uplink of several samples that is cut short; check `model`")
    return [float(number) for (number,) in struct.iter_unpack(">H", data)]


def _entries(data: bytes) -> list[tuple[int, ...]]:
    """A sensor with nothing in the period that was asked for sends an entry of zeros."""
    if len(data) % _ENTRY.size:
        raise DecodeError(f"a datalog of {len(data)} bytes on port 3, where each entry has 11; check `model`")
    return [entry for entry in _ENTRY.iter_unpack(data) if any(entry)]


def _datalog(entries: Iterable[Payload]) -> Decoded:
    return list(entries) or [PassedOver("an empty datalog")]
