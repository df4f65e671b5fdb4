"""The raw bytes of Decentlab's DL-MBX. Numbers are big-endian."""

import math
import struct

from monitor.model.sample import Decoded, DecodeError, Extras, PassedOver, Payload


def distance(data: bytes, port: int) -> Decoded:
    flags = int.from_bytes(data[3:5])
    has_distance = flags & 1
    has_battery = flags & 2
    length = 5 + (4 if has_distance else 0) + (2 if has_battery else 0)
    if data[:1] != b"\x02" or len(data) != length:
        raise DecodeError("an uplink that is not a DL-MBX's of version 2; check `model`")
    if not has_distance:
        return [PassedOver("an uplink without the distance")]
    millimetres, valid_samples = struct.unpack_from(">HH", data, 5)
    battery_v = int.from_bytes(data[9:]) / 1000 if has_battery else math.nan
    return [Payload(float(millimetres) if valid_samples else math.nan, None, Extras(battery_v=battery_v))]
