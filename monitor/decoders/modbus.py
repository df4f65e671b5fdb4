"""Modbus probes as data: which registers to read, and what their words mean."""

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from monitor.base.units import convert
from monitor.decoders.devices import Device
from monitor.model.sample import DecodeError, Extras, Payload

TYPES = {"uint16": "H", "int16": "h", "uint32": "I", "int32": "i", "float32": "f", "float64": "d"}
# A register's own marks for "no value", whatever its scale.
EXTREME_WORDS = {
    "uint16": (0xFFFD, 0xFFFE, 0xFFFF),
    "int16": (0x7FFF, -0x8000),
    "uint32": (2**32 - 1,),
    "int32": (2**31 - 1, -(2**31)),
}
JUST_BELOW_ZERO = 0xF000  # From here up, as a signed word.
_SOLD_RANGES_M = (0.45, 550.0)  # A QDY30A is sold for 0.5 to 500 m of water.
WORD_ORDERS = ("abcd", "cdab", "badc", "dcba")
EXCEPTIONS = {
    1: "it has no such function; check `function`",
    2: "it has no such register, or has no value just now; check `register`, which counts from 0",
    3: "it refused the request, or has no value just now",
    4: "it has failed",
    6: "it is busy",
    10: "the gateway has no path to it",
    11: "it did not answer the gateway; check `address` and the wiring",
}

Words = Mapping[int, int]


class Register(NamedTuple):
    """A number in one or more 16-bit words. `order` is that of its bytes, with a as the highest."""

    address: int
    type: str = "uint16"
    scale: float = 1.0
    order: str = "abcd"
    may_be_negative: bool = False  # Its type was not given, and its highest words would be no possible level.

    @property
    def span(self) -> tuple[int, int]:
        """Its first address and its count of words."""
        return self.address, struct.calcsize(TYPES[self.type]) // 2

    def read(self, words: Words) -> float:
        first, count = self.span
        own = [words[first + index] for index in range(count)]
        if self.order in ("cdab", "dcba"):
            own.reverse()
        is_swapped = self.order in ("badc", "dcba")
        data = b"".join(word.to_bytes(2, "little" if is_swapped else "big") for word in own)
        number = float(struct.unpack(f">{TYPES[self.type]}", data)[0])
        if self.may_be_negative and JUST_BELOW_ZERO <= number < min(EXTREME_WORDS["uint16"]):
            number -= 0x10000
        if math.isinf(number):  # Some probes mark an overflow so.
            return math.nan
        # A float32 has seven digits, and a scale such as 0.1 is not exact either.
        digits = 7 if self.type == "float32" else 12
        return float(f"{number * self.scale:.{digits}g}")


@dataclass(frozen=True, kw_only=True)
class Probe:
    """A Modbus sensor's registers. Each of `blocks`, a first address and a count, is read in one request."""

    value: Register
    device: Device | None = None
    address: int = 1
    baud: int = 9600
    function: str = "holding"
    blocks: tuple[tuple[int, int], ...] = ()
    temperature: Register | None = None
    status: Register | None = None
    invalid_bits: int = 0  # Of the status.
    decimals: Register | None = None
    unit_code: Register | None = None
    units: Mapping[int, str] = field(default_factory=dict)
    other_units: Mapping[int, str] = field(default_factory=dict)  # What some codes mean in another firmware.
    full_scale: Register | None = None  # The top of its range, with the value's unit and decimals.
    trigger: tuple[int, int] | None = None  # A register and a word to write to it before reading.

    @property
    def requests(self) -> list[tuple[int, int]]:
        """The first address and the count of each read: the blocks, then each register that is in none."""
        registers = (self.unit_code, self.decimals, self.status, self.value, self.temperature)
        return [*self.blocks, *(each.span for each in registers if each and not self._is_in_a_block(each))]

    def _is_in_a_block(self, register: Register) -> bool:
        first, count = register.span
        return any(start <= first and first + count <= start + length for start, length in self.blocks)

    def interpret(self, words: Words, unit: str) -> Payload:
        """The value in the station's unit."""
        raw = self.value.read(words)
        if self.decimals:
            places = self.decimals.read(words)
            if places > 4:
                raise DecodeError(f"the probe reports {places:g} decimal places; set `scale` and `unit` yourself")
            raw = math.nan if raw in EXTREME_WORDS.get(self.value.type, ()) else raw / 10**places
        if self.unit_code:
            code = int(self.unit_code.read(words))
            own_unit = self.units.get(code)
            if own_unit is None:
                raise DecodeError(f"the probe's unit code, {code}, is not known; set `scale` and `unit` yourself")
            raw = float(f"{raw * convert(own_unit, unit):.12g}")
        invalid = self.status and int(self.status.read(words)) & self.invalid_bits
        extras = Extras(temperature_c=self.temperature.read(words)) if self.temperature else Extras()
        return Payload(raw if math.isfinite(raw) and not invalid else math.nan, None, extras)

    def doubtful_code(self, words: Words) -> int | None:
        """The unit's code, if it has two meanings."""
        code = int(self.unit_code.read(words)) if self.unit_code else None
        return code if code in self.other_units else None

    def assumption(self, code: int, words: Words) -> str:
        """What a doubtful code is taken for, and how to settle it. The range is only a hint, as it can be rewritten."""
        unit = self.units[code]
        scale = 10 ** -self.decimals.read(words) if self.decimals else 1.0
        text = f"unit code {code} is taken as {unit}, but on some of these probes it means {self.other_units[code]}"
        if self.full_scale and self.full_scale.address in words:
            range_m = self.full_scale.read(words) * scale * convert(unit, "m")
            is_sold = _SOLD_RANGES_M[0] <= range_m <= _SOLD_RANGES_M[1]
            verdict = "" if is_sold else ", which no such probe has, so the levels are probably wrong"
            text += f". Its range would be {range_m:.3g} m{verdict}"
        return f"{text}. Check it against a rule, then set scale = {scale:g} with the right `unit` and `measures`"


_KELLER = Device(measures="pressure", unit="bar")
PROBES = {
    "qdy30a": Probe(
        value=Register(4, "int16"),
        device=Device(measures="level", any_unit=True, accuracy_m=0.01),
        decimals=Register(3),
        unit_code=Register(2),
        units={1: "cm", 2: "mm", 3: "MPa", 4: "Pa", 5: "kPa", 16: "m", 17: "cm", 18: "mm"},
        other_units={1: "kPa", 2: "Pa", 3: "bar", 4: "mbar", 5: "kg/cm2"},
        full_scale=Register(6, "int16"),
    ),
    "urm14": Probe(
        value=Register(5, scale=0.1),
        device=Device(no_target=(6553.5,), corrects_sound=True),
        address=12,
        baud=19200,
        trigger=(8, 0x000C),
    ),
    "acculevel": Probe(
        value=Register(0x100, "float32"), device=_KELLER, temperature=Register(0x102, "float32"), blocks=((0x100, 4),)
    ),
    "nanolevel": Probe(value=Register(2, "float32"), device=_KELLER, temperature=Register(6, "float32")),
    # Its own setup decides whether it gives a distance or a level. The status is tested in both word orders.
    "vegapuls": Probe(
        value=Register(2002, "float32"),
        device=Device(measures=None, unit="m", any_unit=True, corrects_sound=True),
        address=246,
        function="input",
        blocks=((2000, 4),),
        status=Register(2000, "uint32"),
        invalid_bits=0x00010001,
        unit_code=Register(104),
        units={44: "ft", 45: "m", 47: "in", 48: "cm", 49: "mm"},
    ),
}
