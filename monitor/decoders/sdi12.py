"""The replies of an SDI-12 sensor, as a USB adapter passes them on."""

import re
from typing import NamedTuple

from monitor.model.sample import DecodeError

_VALUE = re.compile(rb"[+-](?:[0-9]+\.?[0-9]*|\.[0-9]+)")


class Promise(NamedTuple):
    """The answer to a measure command: so many values will be ready within so many seconds."""

    seconds: int
    values: int


def crc(data: bytes) -> bytes:
    """The CRC of a reply, as the three characters in which it is sent.

    >>> crc(b"0+3.14")
    b'OqZ'
    """
    total = 0
    for byte in data:
        total ^= byte
        for _ in range(8):
            total = (total >> 1) ^ 0xA001 if total & 1 else total >> 1
    return bytes(0x40 | ((total >> shift) & 0x3F) for shift in (12, 6, 0))


def clean(line: bytes, command: bytes) -> bytes:
    """A reply without stray bytes before it, or an adapter's echo. DEL is legal at the end, in a CRC."""
    return line.lstrip(b"\x00\x7f\r\n").removeprefix(command).lstrip(b"\x00\x7f\r\n").rstrip(b"\r\n")


def promise(reply: bytes, address: bytes) -> Promise:
    match = re.fullmatch(re.escape(address) + rb"([0-9]{3})([0-9])", reply)
    if not match:
        raise DecodeError("an answer to the measure command that is not `atttn`; check `address` and `baud`")
    return Promise(int(match[1]), int(match[2]))


def values(reply: bytes, address: bytes, with_crc: bool) -> list[float]:
    if with_crc:
        check = reply[-3:]
        reply = reply[:-3]
        if crc(reply) != check:
            raise DecodeError("data with a wrong CRC; if the sensor sends none, set crc = false")
    found = _VALUE.findall(reply)
    if address + b"".join(found) != reply or any(len(text) > 9 for text in found):
        raise DecodeError("data that is not the address and a row of signed numbers")
    return [float(text) for text in found]
