"""A message's bytes to text, and text to a JSON document."""

import json
import re
from itertools import accumulate
from typing import Any

from monitor.decoders.values import NOT_FINITE
from monitor.model.sample import DecodeError

MAX_PAYLOAD_BYTES = 65536
MAX_NESTING = 32

# The closing quote is optional so that an unfinished string is passed over once, not once per quote.
_STRING = r'"(?:[^"\\]|\\.)*+"?'
_STRING_OR_BRACKET = re.compile(rf"{_STRING}|[\[\]{{}}]", re.DOTALL)
_STRING_OR_NOT_FINITE = re.compile(
    rf"({_STRING})|(?<![\w.+-])(?:{NOT_FINITE}|none|undefined)(?![\w.])", re.DOTALL | re.IGNORECASE | re.ASCII
)
_DEPTH_CHANGE = {"[": 1, "{": 1, "]": -1, "}": -1}


def text_of(payload: bytes) -> str:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise DecodeError(f"a payload over the limit of {MAX_PAYLOAD_BYTES} bytes")
    try:
        return payload.decode().strip("\ufeff\0 \t\r\n")
    except UnicodeDecodeError:
        raise DecodeError("a payload that is not UTF-8 text") from None


def document_of(payload: bytes) -> Any:
    """JSON, in which a bare word that firmware prints for a missing number is NaN."""
    text = text_of(payload)
    if text.count("[") + text.count("{") > MAX_NESTING:
        depths = accumulate(_DEPTH_CHANGE.get(token[0], 0) for token in _STRING_OR_BRACKET.finditer(text))
        if any(depth > MAX_NESTING for depth in depths):
            raise DecodeError(f"a payload nested more than {MAX_NESTING} deep")
    try:
        return json.loads(text)
    except ValueError:
        mended = _STRING_OR_NOT_FINITE.sub(lambda match: match[1] or "NaN", text)
    try:
        return json.loads(mended)
    except ValueError:
        raise DecodeError("a payload that is not valid JSON") from None
