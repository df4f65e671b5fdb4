"""What the quality tests doubt, worst first, with the commands that settle each doubt."""

import shlex
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

from monitor.clock.periods import Span
from monitor.clock.times import HOUR_US, LATEST_US, SECOND_US, to_iso
from monitor.model.doubts import CAUSES, Doubt, cause_name
from monitor.model.timeline import Timeline
from monitor.queries.doubted import Stretch, stretches
from monitor.queries.reader import SiteReader
from monitor.queries.records import Record
from monitor.queries.stakes import Stake, stakes

# The doubts that a rule can settle.
MOVED_ZEROS = Doubt.ZERO_STEP | Doubt.RESTS_HIGH | Doubt.RESTS_LOW
# The doubts that a wrong key of the sensor may explain.
WRONG_KEYS = {Doubt.BELOW_FLOOR: "height", Doubt.LONG_ECHO: "height", Doubt.TOO_HIGH: "unit"}


class Target(NamedTuple):
    """How a command names the station: by its name, and with any options that it needs."""

    station: str
    options: Sequence[str] = ()

    def command(self, verb: str, *arguments: str) -> str:
        return shlex.join(["weirmon", verb, self.station, *arguments, *self.options])


def worst_first(reader: SiteReader, name: str, span: Span, timeline: Timeline) -> list[Stake]:
    """A flood beyond the rating has no volume, and may be the worst of all."""

    def size(stake: Stake) -> tuple[bool, float, int, int]:
        return stake.is_lower_bound, abs(stake.volume_m3 or 0), max(stake.event_us.values()), stake.stretch.readings

    return sorted(stakes(reader, name, stretches(reader, name, span, timeline), timeline), key=size, reverse=True)


def span_of(stretch: Stretch) -> Span:
    """A period that holds just the stretch, in whole seconds unless they would take in another reading."""
    from_us = stretch.first_us // SECOND_US * SECOND_US
    to_us = (stretch.last_us // SECOND_US + 1) * SECOND_US
    return from_us if from_us > stretch.before_us else stretch.first_us, min(to_us, stretch.after_us)


def choices(stretch: Stretch, timeline: Timeline, target: Target, zone: tzinfo) -> list[tuple[str, str]]:
    """Each thing that a person may find, and the command for it."""
    start, end = (to_iso(time_us, zone) for time_us in span_of(stretch))
    found = [("it was water", target.command("accept", "--from", start, "--to", end))]
    if not stretch.is_left_out:
        found.insert(0, ("it was not water", target.command("invalidate", "--from", start, "--to", end)))
    if stretch.doubt in MOVED_ZEROS:
        visit = target.command("visit", "--level", "DEPTH", "--correct", "step", "--from", start)
        found.insert(0, ("the sensor may have moved, read the water's DEPTH with a rule and then", visit))
    if stretch.doubt in WRONG_KEYS:
        # A wrong key stays wrong until the setup changes.
        until_us = timeline.periods(stretch.last_us, LATEST_US)[0].until_us
        until = ("--to", to_iso(until_us, zone)) if until_us < LATEST_US else ()
        case = f"`{WRONG_KEYS[stretch.doubt]}` is wrong, correct it and then"
        found.append((case, target.command("rerate", "--from", start, *until)))
    return found


def record(stake: Stake, timeline: Timeline, target: Target, zone: tzinfo) -> Record:
    stretch = stake.stretch
    start_us, end_us = span_of(stretch)
    commands = choices(stretch, timeline, target, zone)
    kinds = {kind for setup in timeline.by_id.values() for kind in setup.thresholds}
    events: Record = {}
    for kind, plural in (("spill", "spills"), ("bypass", "bypasses")):
        events[plural] = stake.events[kind] if kind in kinds else None
        events[f"{kind}_hours"] = stake.event_us[kind] / HOUR_US if kind in kinds else None
    return {
        "cause": cause_name(stretch.doubt),
        "start": to_iso(start_us, zone),
        "end": to_iso(end_us, zone),
        "volume_m3": stake.volume_m3 and abs(stake.volume_m3),
        "remedy": commands[0][1],
        "left_out": stretch.is_left_out,
        "readings": stretch.readings,
        "hours": stretch.doubted_us / HOUR_US,
        "lowers_volume": (stake.volume_m3 or 0) < 0,
        "beyond_rating": stake.is_lower_bound,
        "bypass_m3": stake.bypass_m3 and abs(stake.bypass_m3),
        **events,
        "other_causes": list(map(cause_name, stake.other_doubts)),
        "meaning": CAUSES[stretch.doubt].meaning,
        "look_for": CAUSES[stretch.doubt].look_for,
        "choices": [{"if": case, "command": command} for case, command in commands],
    }
