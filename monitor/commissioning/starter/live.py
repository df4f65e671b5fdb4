"""Listening to the new sensor: who may allow it, what to do when nothing comes, and the reading to confirm."""

import itertools
from collections.abc import Callable
from typing import TypeVar

from monitor.adapters.wired.ports import lock_holders
from monitor.base.errors import WeirmonError
from monitor.base.quality import flag_names
from monitor.base.units import DisplayUnits, format_duration
from monitor.commissioning import watch
from monitor.commissioning.starter.answers import Answers, WrongAnswers
from monitor.commissioning.starter.draft import Draft
from monitor.commissioning.starter.models import FIRST_QUESTIONS
from monitor.config.sensors import SensorSection
from monitor.config.wired_sensors import WiredSection
from monitor.model.reading import Reading
from monitor.queries.reader import is_recording

_Result = TypeVar("_Result")
_LONGEST_WAIT_S = 1800.0
_AGAIN = {"again": "listen again", "change": "change an answer"}


def is_held(draft: Draft, port: str) -> bool:
    """Whether a daemon reads this port, or is waiting for it. The port is not opened to find out."""
    sensors = {name: each.sensor for name, each in draft.stations.items()}
    sharing = [name for name, sensor in sensors.items() if port_of(sensor) == port]
    if draft.existing and sharing and is_recording(draft.existing.store.url, sharing):
        return True
    return bool(lock_holders(port))


def port_of(sensor: SensorSection) -> str | None:
    """A port that only one program can use. Any number may read the kernel's devices."""
    return sensor.port if isinstance(sensor, WiredSection) and sensor.source != "kernel" else None


def may_listen(answers: Answers, draft: Draft, text: str, port: str | None = None) -> bool:
    is_possible = answers.has_person or "listen" in answers.given
    if is_possible and port and answers.known("listen") != "no" and is_held(draft, port):
        answers.tell(f"A running program has {port}, so it is not listened to.")
        answers.settle("listen", "no")
    return answers.agrees("listen", text)


def wait_s(seconds: float, failures: int) -> float:
    """Longer each time, since some sensors report seldom."""
    return min(seconds * 6.0 ** min(failures, 9), max(seconds, _LONGEST_WAIT_S))


def keep_trying(answers: Answers, attempt: Callable[[int], _Result]) -> _Result | None:
    """`attempt` is given the count of failures so far. Returns None if a person would rather go on without it."""
    for failures in itertools.count():
        try:
            return attempt(failures)
        except WeirmonError as error:
            if not answers.has_person:
                raise
            answers.tell(f"That did not work: {error}.".replace("?.", "?"))
        choice = answers.decide("What now", {**_AGAIN, "skip": "go on without hearing it"}, "again")
        if choice == "change":
            raise WrongAnswers("Going back.", answers.since(FIRST_QUESTIONS))
        if choice == "skip":
            answers.settle("listen", "no")
            break
    return None


def confirm(answers: Answers, draft: Draft, name: str, seconds: float) -> None:
    """Show what the station would record now, and let a person say whether that is right."""
    sensor = draft.config().stations[name].sensor
    if sensor.source == "file" or not may_listen(answers, draft, "Take a reading from it now", port_of(sensor)):
        return

    def attempt(failures: int) -> str:
        config = draft.config(connects=True)
        answers.tell(f"Waiting up to {format_duration(wait_s(seconds, failures))} for a reading ...")
        reading = watch.first_reading(config, name, wait_s(seconds, failures))
        if reading is None:
            raise WeirmonError("no reading came; check the sensor's power and wiring, or wait as long as its interval")
        return describe(reading, config.station(name).units)

    while shown := keep_trying(answers, attempt):
        answers.tell(shown)
        if not answers.has_person:
            return
        choice = answers.decide("Is that about right", {"yes": "the zero will make it exact", **_AGAIN}, "yes")
        if choice == "change":
            raise WrongAnswers("Going back.")
        if choice == "yes":
            return


def describe(reading: Reading, units: DisplayUnits) -> str:
    raw = "no value" if reading.raw is None else f"{reading.raw:g} {reading.unit}"
    level = "no level" if reading.level_m is None else f"a level of {units.length(reading.level_m)}"
    flow = units.flow(reading.flow_m3s, reading.flow_uncertainty_m3s)
    flags = ", ".join(flag_names(reading.flags))
    with_flow = "" if reading.flow_m3s is None else f" and a flow of {flow}"
    return f"The sensor reads {raw}, which gives {level}{with_flow}{f' ({flags})' if flags else ''}."
