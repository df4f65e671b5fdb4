"""A stuck sensor: a raw value that has not changed for hours, with water over the crest."""

import numpy as np

from monitor.base.quality import Flag
from monitor.model.batch import latest, run_starts
from monitor.model.setup import Setup
from monitor.rating.qc.window import QualityTest, Verdict, Window


def _limit_us(setup: Setup) -> float:
    return setup.sensor.stuck_s * 1e6


def _run(window: Window) -> Verdict:
    rows = window.rows
    follows_a_gap = rows["step_us"] > window.setups.each(lambda setup: setup.max_gap_us)
    steady_from_row = latest(window.is_first | follows_a_gap | run_starts(rows["raw"]))
    steady_us = rows["time_us"] - rows["time_us"][steady_from_row]
    limit_us = window.setups.each(_limit_us)
    is_wet = rows["head_m"] > window.setups.each(lambda setup: setup.still_head_m)  # A dry weir is rightly still.

    needed = window.is_last.copy()
    needed[steady_from_row[window.is_last]] = True
    return Verdict(is_wet & (limit_us > 0) & (steady_us >= limit_us), np.zeros(len(rows), bool), needed)


STUCK = QualityTest(
    flag=Flag.STUCK,
    meaning="Sensor may be stuck",
    excludes=False,
    before_us=_limit_us,
    after_us=lambda setup: 0,
    run=_run,
)
