"""What imperfect sensors send about the storm."""

import json
import math
import random

from monitor.simulator import fleet
from monitor.simulator.storm import Storm, channel_level_m, pipe_level_m

SENSOR_HEIGHT_M = 0.4
OUTFALL_FLOW_FACTOR = 5  # The outfall drains a larger area.
_LONG_DROPOUT = (0.58, 0.62)  # Shares of the storm's length.


def millimetres_down(level_m: float, noise: random.Random) -> int:
    """What the sensor of one of the fleet's stations reads."""
    return round((fleet.SENSOR_HEIGHT_M - level_m + noise.gauss(0, 0.0005)) * 1000)


def _frame(millimetres: int) -> bytes:
    body = b"\xff" + millimetres.to_bytes(2)
    return body + bytes([sum(body) % 256])


class Sensors:
    def __init__(self, storm: Storm, seed: int = 0) -> None:
        self._storm = storm
        self._random = random.Random(seed)

    def _ripple_m(self, elapsed_s: float) -> float:
        return 0.001 * math.sin(2 * math.pi * elapsed_s / 0.37) + self._random.gauss(0, 0.0004)

    def ultrasonic(self, elapsed_s: float) -> bytes:
        """An A02YYUW frame; now and then a lost echo, or noise on the line before it."""
        level_m = pipe_level_m(self._storm.flow_m3s(elapsed_s)) + self._ripple_m(elapsed_s)
        millimetres = round((SENSOR_HEIGHT_M - level_m) * 1000)
        share = elapsed_s / self._storm.seconds
        if _LONG_DROPOUT[0] < share < _LONG_DROPOUT[1] or (0 < share < 0.95 and self._random.random() < 0.04):
            millimetres = 0
        noise = b"\x00\x7f" if 0 < share < 0.95 and self._random.random() < 0.01 else b""
        return noise + _frame(millimetres)

    def of_extra(self, extra: fleet.Extra) -> bytes:
        """The storm passes these stations by."""
        return _frame(millimetres_down(extra.shown_m(0.0), self._random))

    def outfall(self, elapsed_s: float, epoch_s: float) -> bytes:
        level_m = channel_level_m(OUTFALL_FLOW_FACTOR * self._storm.flow_m3s(elapsed_s)) + self._ripple_m(elapsed_s)
        return json.dumps({"ts": round(epoch_s, 3), "level": round(level_m, 4)}).encode()
