"""Leaving out, accepting, undoing and shelving, as the dashboard asks for them."""

import re
from pathlib import Path

import pytest

import monitor
from monitor.actions.catalogue import ACTIONS
from monitor.config.load import load
from monitor.history.corrections import Invalidate
from monitor.history.corrector import corrector_of
from tests.support.actions import ACTOR, act
from tests.support.bench import T0, iso
from tests.support.harness import BARE_MQTT, LINEAR, station

SITE = station(BARE_MQTT, LINEAR, keys="overflow = true")
HOUR = {"from_": iso(0), "to": iso(3601)}


@pytest.fixture
def spilling(bench):
    """An hour at 10 L/s, which is 36 m3."""
    bench.open(SITE).series([10] * 61, step=60)
    return bench


def volume_m3(bench):
    return bench.ask("totals", "s")[0]["volume_m3"]


def test_the_effect_is_shown_first_and_the_change_has_a_name_and_an_undo(spilling):
    trial = act(spilling, "invalidate", **HOUR, dry_run=True)
    assert trial["result"]["before"]["volume_m3"] == pytest.approx(36)
    assert not trial["result"]["after"]["volume_m3"]
    assert trial["result"]["warnings"] == ["this lowers the spills from 1 (1 h) to 0 (0 s)"]
    assert trial["undo"] is None and spilling.ask("corrections", "s") == []
    assert trial["result"] == spilling.ask("invalidate", "s", "--from", iso(0), "--to", iso(3601), "--dry-run")

    done = act(spilling, "invalidate", **HOUR, note="A rag\non the probe")
    assert not volume_m3(spilling)
    assert spilling.ask("corrections", "s")[0]["note"] == "A rag on the probe"
    assert (spilling.ask("log", "s")[-1]["by"], spilling.ask("log", "s")[-1]["via"]) == ACTOR
    assert act(spilling, "invalidate", **HOUR)["changes"] is False

    undo = done["undo"]
    assert act(spilling, undo["action"], **undo["parameters"])["changes"]
    assert volume_m3(spilling) == pytest.approx(36)
    assert "no correction 1 to undo" in act(spilling, undo["action"], **undo["parameters"])["error"]


def test_a_spill_that_came_after_the_effect_was_shown_is_not_left_out(bench):
    bench.open(SITE).series([0] * 11, step=60)
    shown = act(bench, "invalidate", **HOUR, dry_run=True)["effect"]
    bench.feed(*((seconds, 10) for seconds in range(660, 3721, 60)))
    refusal = act(bench, "invalidate", **HOUR, shown=shown)
    assert refusal["parameter"] == "shown" and bench.ask("corrections", "s") == []

    shown = act(bench, "invalidate", **HOUR, dry_run=True)["effect"]
    bench.feed((3780, 10), (3840, 10))
    assert act(bench, "invalidate", **HOUR, shown=shown)["changes"]
    assert act(bench, "invalidate", **HOUR, shown=shown)["changes"] is False  # As after a lost answer.


def test_an_interrupted_correction_is_finished_only_when_that_is_asked_for(spilling):
    with corrector_of(load(spilling.config).config, "s") as corrector:
        corrector.begin(ACTOR, Invalidate(), (T0 * 10**6, (T0 + 3601) * 10**6), "")
    assert "correction 1 was interrupted" in act(spilling, "accept", **HOUR)["error"]
    assert act(spilling, "finish", dry_run=True)["result"]["corrections"] == [1]
    assert volume_m3(spilling) == pytest.approx(36)
    assert act(spilling, "finish")["changes"] and not volume_m3(spilling)
    assert act(spilling, "finish")["changes"] is False


@pytest.mark.parametrize(
    ("action", "parameters", "complaint"),
    [
        ("invalidate", HOUR | {"dryrun": True}, "dryrun: unknown key; did you mean 'dry_run'?"),
        ("invalidate", HOUR | {"dry_run": "no"}, "dry_run: must be true or false"),
        ("invalidate", {"from_": iso(0)}, "to: is missing"),
        ("invalidate", {"from_": iso(9), "to": iso(0)}, "to: must be later"),
        ("invalidate", {"from_": 5, "to": iso(0)}, "from: must be a time in quotes"),
        ("accept", HOUR | {"note": "x" * 2001}, "note: is over 2000 characters"),
        ("undo", {}, "correction: is missing"),
        ("undo", {"correction": True}, "correction: must be a valid integer"),
        ("shelve", {"for_": "32 d"}, "for: must be from 0 s to 31 d"),
        ("shelve", {"for_": "1 h", "alarm": "spil"}, "did you mean 'spill'?"),
    ],
)
def test_a_wrong_parameter_is_named_and_changes_nothing(bench, action, parameters, complaint):
    bench.configure(SITE)
    assert complaint in act(bench, action, **parameters)["error"]


def test_a_refusal_names_neither_an_option_nor_the_stores_address(bench):
    bench.configure(SITE)
    assert act(bench, "invalidate", **HOUR)["error"] == "there is no store, so there is nothing to correct"
    bench.open().series([10] * 61, step=60)
    bench.ask("approve", "s", "--to", iso(1800), "--by", "operator")
    assert "start “From” there or later" in act(bench, "invalidate", **HOUR)["error"]


def test_times_are_by_the_sites_clock_and_tell_the_repeated_hour_apart(bench):
    bench.configure(station(structure=LINEAR), "America/New_York")
    start_s = 1667707200 - T0  # 2022-11-06 04:00 UTC. The clocks went back two hours later.
    bench.load([(start_s + 600 * step, 10) for step in range(24)])
    summary = act(bench, "invalidate", from_="2022-11-06T05:30Z", to="2022-11-06T06:30Z", dry_run=True)["text"][
        "summary"
    ]
    assert "01:30 (before the clocks went back) to 2022-11-06 01:30 (after the clocks went back)" in summary
    act(bench, "approve", to="2022-11-06T04:30Z")
    refusal = act(bench, "invalidate", from_="2022-11-06T04:00Z", to="2022-11-06T05:00Z")
    assert "approved before 2022-11-06 00:30, by" in refusal["error"]


def test_shelving_and_its_undo(spilling):
    def shelves():
        return spilling.reader.status("s")["s"].shelves

    assert act(spilling, "shelve", for_="2 h", dry_run=True)["result"]["until"] and not shelves()
    undo = act(spilling, "shelve", for_="2 h")["undo"]
    assert len(shelves()) == 1
    act(spilling, undo["action"], **undo["parameters"])
    assert not shelves()


def test_leaving_out_what_is_still_to_come_is_warned_of(spilling):
    warnings = act(spilling, "invalidate", from_=iso(0), to="2199-01-01", dry_run=True)["result"]["warnings"]
    assert "ends in the future" in warnings[0]


def test_each_phrase_that_an_action_rewords_is_still_in_a_message():
    sources = [path for path in Path(monitor.__file__).parent.rglob("*.py") if path.parent.name != "actions"]
    text = re.sub(r'"\s+f?"', "", "".join(path.read_text() for path in sources))  # A message may span lines.
    phrases = {phrase for action in ACTIONS.values() for phrase in action.option_words if " " in phrase}
    assert phrases and [phrase for phrase in phrases if phrase not in text] == []
