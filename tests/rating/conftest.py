"""Rated readings with no store. One millimetre of head is one litre a second, and the weir is an overflow."""

from dataclasses import replace

from monitor.hydraulics import RatingTable
from monitor.model.batch import new_batch
from monitor.model.setup import Sensor, Setup
from monitor.rating.rate import rate

SETUP = Setup(
    sensor=Sensor(measures="head", unit="mm"),
    structure=RatingTable(points=((0.0, 0.0), (1.0, 1.0))),
    overflow=True,
    max_gap_s=3600,
)


def setups(**sensor):
    return {0: replace(SETUP, sensor=replace(SETUP.sensor, **sensor))}


def rated(points, by_id=None):
    """A batch from (seconds, head in mm) pairs."""
    seconds, heads = zip(*points, strict=True)
    batch = new_batch(len(points), time_us=[each * 10**6 for each in seconds], raw=heads)
    rate(by_id or setups(), batch)
    return batch
