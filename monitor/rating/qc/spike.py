"""A spike: one level that stands far above, or far below, both of its neighbours."""

import numpy as np

from monitor.base.quality import Flag
from monitor.clock.times import MINUTE_US
from monitor.rating.qc.window import QualityTest, Verdict, Window

# On a slower record, a lone peak may be a real storm.
NEIGHBOUR_WITHIN_US = 2 * MINUTE_US


def _run(window: Window) -> Verdict:
    levels_m = window.rows["level_m"]
    spike_m = window.setups.each(lambda setup: setup.sensor.spike_m)
    has_neighbour = ~window.is_first & (window.rows["step_us"] <= NEIGHBOUR_WITHIN_US)
    rise_in_m = np.where(has_neighbour, (levels_m - np.roll(levels_m, 1)).round(9), 0.0)
    rise_out_m = np.roll(rise_in_m, -1)

    jumps = (spike_m > 0) & (np.abs(rise_in_m) > spike_m)
    comes_back = (rise_in_m * rise_out_m < 0) & (np.abs(rise_out_m) > spike_m)
    undecided = jumps & window.is_last
    return Verdict(jumps & comes_back, undecided, needed=window.is_last | np.roll(undecided, -1))


SPIKE = QualityTest(
    flag=Flag.SPIKE,
    meaning="False echo",
    excludes=True,
    before_us=lambda setup: NEIGHBOUR_WITHIN_US,
    after_us=lambda setup: NEIGHBOUR_WITHIN_US,
    run=_run,
)
