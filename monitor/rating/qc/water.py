"""How the water itself has lately behaved, so that waves and a pump's short runs are not taken for false readings."""

from statistics import median

Steps = list[int]  # The sizes of the last few changes of the believed level, in whole mm.
Jumps = list[list[float]]  # [time in µs, the peak in m if it had a shoulder, else 0] of the last jumps up.

_STEPS_KEPT = 9
_JUMP_IN_STEPS = 4.5
_SHOULDER_IN_STEPS = 3
_SHOULDER_SHARE = 0.12  # Of the rise.
_LEAST_SHOULDER_M = 0.01
_JUMPS_KEPT = 16
_FEWEST_SURGES = 3
_SURGE_SHARE = 0.4
_PEAK_MARGIN = 1.2


def note_step(steps: Steps, change_m: float) -> None:
    steps.append(int(abs(change_m) * 1000 + 0.5))
    if len(steps) > _STEPS_KEPT:
        del steps[0]


def _usual_step_m(steps: Steps) -> float:
    return median(steps) / 1000 if 2 * len(steps) > _STEPS_KEPT else 0.0


def is_jump(steps: Steps, change_m: float, least_m: float) -> bool:
    """On rough water a change must be larger to stand out."""
    return change_m > least_m + 1e-9 and change_m > _JUMP_IN_STEPS * _usual_step_m(steps)


def is_shoulder(steps: Steps, part_m: float, rise_m: float) -> bool:
    """Whether a reading beside a rise is part of the way up."""
    return part_m > max(_LEAST_SHOULDER_M, _SHOULDER_SHARE * rise_m, _SHOULDER_IN_STEPS * _usual_step_m(steps))


def note_jump(jumps: Jumps, time_us: int, peak_m: float, has_shoulder: bool) -> None:
    jumps.append([time_us, peak_m if has_shoulder else 0.0])
    del jumps[:-_JUMPS_KEPT]


def surges_to(jumps: Jumps, level_m: float) -> bool:
    """Whether the jumps at this station are often water, and as high as this."""
    peaks_m = [peak_m for _, peak_m in jumps if peak_m]
    return len(peaks_m) >= max(_FEWEST_SURGES, _SURGE_SHARE * len(jumps)) and level_m <= _PEAK_MARGIN * max(peaks_m)
