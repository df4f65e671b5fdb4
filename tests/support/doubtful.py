"""A small record with two doubts, whose volumes can be worked out by hand.

It has a reading every 10 minutes for 20 hours, from a probe that gives 1 L/s for each millimetre:

- 10 mm and 12 mm by turns for the first 7 hours, which is 11 L/s on average;
- from then on the very same 20 mm, which is `stuck`, and counts;
- in place of the 10 mm at 2 hours a spike of 210 mm, which is left out, with a reading of 12 mm a minute to each side.
"""

from tests.support.harness import FILE_SENSOR, LINEAR, station

STATION = station(FILE_SENSOR, LINEAR, keys='max_gap = "15 min"')
SPIKE_S = 2 * 3600
STUCK_S = 7 * 3600
END_S = 20 * 3600

_levels = {seconds: 20 if seconds >= STUCK_S else 12 if seconds % 1200 else 10 for seconds in range(0, END_S + 1, 600)}
READINGS = sorted((_levels | {SPIKE_S - 60: 12, SPIKE_S: 210, SPIKE_S + 60: 12}).items())

# 11 L/s for 24,600 s, 1 L/s more for the 1,200 s around the spike, a step at 16 L/s, and 20 L/s for 13 hours.
VOLUME_M3 = 270.6 + 1.2 + 9.6 + 936
SPIKE_M3 = 11.88  # A triangle 198 L/s high and 120 s wide.
STUCK_M3 = 84  # The last hour is doubted, and the step into it goes too: 20 L/s for 70 minutes.
