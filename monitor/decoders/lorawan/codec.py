"""The output of a maker's codec, which the network server has run."""

import math
import re
from typing import Any

from monitor.base.quality import TILTED
from monitor.decoders.payload import PayloadDecoder, compile_path
from monitor.model.sample import Decoded, Payload

_FAULT_TEXTS = ("no sensor", "invalid reading")  # What Dragino's put in the place of a distance.
_PLAIN_PATH = re.compile(r"(\w+(?:\.\w+)*)\.(\w+)", re.ASCII)


class CodecOutput:
    """Reads the value at a JMESPath, and the makers' ways of saying that it is none."""

    def __init__(self, fields: PayloadDecoder, value_path: str, is_distance: bool) -> None:
        self._fields = fields
        self._value = compile_path(value_path)
        self._is_distance = is_distance
        path = _PLAIN_PATH.fullmatch(value_path)
        self._parent = compile_path(path[1]) if path else lambda _: None
        self._error_key = f"{path[2]}_error" if path else ""  # Milesight's give `depth_error` in place of `depth`.

    def read_list(self, document: Any) -> Decoded | None:
        """The readings at `each`, if that key is set."""
        return self._fields.extract_all(document) if self._fields.each_path else None

    def read(self, document: Any) -> Payload:
        value = self._value(document)
        parent = self._parent(document)
        beside = parent if isinstance(parent, dict) else {}
        if value is None and beside.get(self._error_key):
            return Payload(math.nan)
        if isinstance(value, str) and value.strip().lower() in _FAULT_TEXTS:
            return Payload(math.nan)
        is_tilted = self._is_distance and beside.get("position") == "tilt"
        return self._fields.extract(document)._replace(flags=TILTED if is_tilted else 0)
