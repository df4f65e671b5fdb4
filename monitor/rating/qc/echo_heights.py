"""The heights from which a sensor has lately had lone echoes: a step iron, a cobweb, the edge of a pipe."""

Heights = list[list[float]]  # [time in µs, level in m] of each lone echo, oldest first.

_LEAST_BAND_M = 0.03
_BAND_SHARE = 0.05  # Of the height above the water.
_ENOUGH = 2  # One lone reading may have been water.
_KEPT_AT_A_HEIGHT = 3
_MOST_KEPT = 48
_TROUBLED = 6


def _band_m(level_m: float, water_m: float) -> float:
    return max(_LEAST_BAND_M, _BAND_SHARE * (level_m - water_m))


def learn(heights: Heights, time_us: int, level_m: float, water_m: float) -> None:
    alike = [each for each in heights if abs(each[1] - level_m) <= _band_m(level_m, water_m) / 3]
    if len(alike) >= _KEPT_AT_A_HEIGHT:
        heights.remove(alike[0])
    heights.append([time_us, level_m])
    del heights[:-_MOST_KEPT]


def count_at(heights: Heights, level_m: float, water_m: float) -> int:
    band_m = _band_m(level_m, water_m)
    return sum(abs(height_m - level_m) <= band_m for _, height_m in heights)


def is_known(heights: Heights, level_m: float, water_m: float) -> bool:
    return count_at(heights, level_m, water_m) >= _ENOUGH


def is_troubled(heights: Heights, level_m: float) -> bool:
    """Whether the sensor has had many echoes, and some from nearly as high as this."""
    return len(heights) >= _TROUBLED and level_m <= max(height_m for _, height_m in heights) + _LEAST_BAND_M
