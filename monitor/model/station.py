"""A station as the rest of weirmon sees it, once its configuration has been read."""

from dataclasses import dataclass
from enum import StrEnum

from monitor.base.units import DisplayUnits
from monitor.model.rules import Rule
from monitor.model.setup import Setup


class StationKind(StrEnum):
    FLOW = "flow"
    LEVEL = "level"  # It has no structure.
    BAROMETER = "barometer"
    THERMOMETER = "thermometer"

    @classmethod
    def of(cls, setup: Setup) -> "StationKind":
        if setup.sensor.measures == "barometer":
            return cls.BAROMETER
        if setup.sensor.measures == "temperature":
            return cls.THERMOMETER
        return cls.LEVEL if setup.structure.type_name == "none" else cls.FLOW


@dataclass(frozen=True, slots=True, kw_only=True)
class Station:
    """One measuring point. At a hub, a forwarded station's setup is the one that its unit last sent."""

    name: str
    title: str  # What people call it; the name, if none is set.
    source: str  # The key `sensor.source`.
    setup: Setup
    rules: tuple[Rule, ...]
    units: DisplayUnits
    since_us: int | None = None  # From when a changed setup is to hold.
    expects_time: bool = False  # Its sensor stamps its own readings.
    sends_every_s: float = 0.0  # How long its sensor keeps readings, to send them together.
    wait_s: float = 0.0  # How long a reading may rightly take to reach the store, that time included.
    awaits_setup: bool = False  # It is forwarded, and `setup` stands in until its unit is first heard.
    visit_every_s: float | None = None
    visit_tolerance_m: float | None = None  # None leaves it to the sensor's accuracy.

    @property
    def kind(self) -> StationKind:
        return StationKind.of(self.setup)

    @property
    def stale_after_s(self) -> float:
        """How old the newest stored reading of a healthy station can be."""
        return self.setup.max_gap_s + self.wait_s

    def rule(self, name: str) -> Rule | None:
        return next((rule for rule in self.rules if rule.name == name), None)
