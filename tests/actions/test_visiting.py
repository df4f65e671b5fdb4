"""The actions of a visit, where the water stands at 100 mm."""

import pytest

from monitor.alerting import attendance
from tests.support.actions import act
from tests.support.bench import T0, iso
from tests.support.harness import PIPE_WEIR, alarm, epoch, station
from tests.support.visits import HOUR, drifting, levels_mm, probe, visit


def shelved(bench):
    shelves = bench.ask("status")["stations"]["s"]["shelved"]
    return {name: epoch(until) - T0 for name, until in shelves.items()}


def visitor(bench):
    found = bench.reader.query("s", attendance.current)
    return found and (found.visitor, found.arrived_us / 1e6 - T0)


@pytest.mark.parametrize(("alarm_name", "key", "other_s"), [((), "*", 7200), ((), "*", 900), (("high",), "high", 900)])
def test_leaving_ends_the_visits_shelf_and_no_other(bench, clock, alarm_name, key, other_s):
    bench.open(probe() + alarm("high", when="level > 1 m"))
    bench.command("shelve", "s", *alarm_name, "--for", f"{other_s} s")
    act(bench, "arrive", **{"for": "1 h"}, dry_run=True)
    assert (shelved(bench), visitor(bench)) == ({key: other_s}, None)

    assert act(bench, "arrive", **{"for": "30 min"})["undo"]["action"] == "leave"
    clock["s"] = 600
    assert act(bench, "arrive", **{"for": "1 h"})["undo"] is None
    assert shelved(bench) == {key: other_s, "*": max(other_s, 4200)}
    assert visitor(bench) == ("operator", 0)

    assert act(bench, "leave")["changes"]
    assert (shelved(bench), visitor(bench)) == ({key: other_s}, None)
    assert not act(bench, "leave")["changes"]


def test_a_visit_holds_notices_back_until_its_time_is_up_and_lapses_after_a_day(bench, clock):
    recipient = '[notify.r]\nurl = "json://127.0.0.1:9"\n'
    bench.open(recipient + probe() + alarm("high", when="level > 150 mm"))
    assert "at most 8 h" in act(bench, "arrive", **{"for": "9 h"})["error"]
    act(bench, "arrive", **{"for": "5 min"})
    told = "SELECT told_us IS NOT NULL FROM alarms WHERE name = 'high'"
    bench.series([200] * 5, start=-40)
    assert bench.query(told) == [(False,)]
    assert act(bench, "leave", dry_run=True)["result"]["warnings"] == ["the alarm “high” is still active"]
    clock["s"] = 400
    bench.recorder.commit([], {}, True)
    assert bench.query(told) == [(True,)]
    assert visitor(bench)
    clock["s"] = 25 * HOUR
    assert not visitor(bench)


@pytest.mark.both_engines
def test_leaving_names_an_alarm_that_came_and_went_untold(bench, clock):
    bench.open(probe(keys='spike = "1 m"') + alarm("high", when="level > 150 mm"))
    act(bench, "arrive", **{"for": "1 h"})
    clock["s"] = 100
    bench.series([100, 200, 200, 200, 200, 100, 100, 100, 100, 100])
    (warning,) = act(bench, "leave")["result"]["warnings"]
    assert "“high” came and went" in warning and not visitor(bench)


def test_a_visit_that_is_sent_twice_is_logged_and_corrected_once_and_is_undone(bench):
    bench.open(probe()).load(drifting(6, 6))
    visit(bench, 0, 100)
    asked = {"at": iso(6 * HOUR), "level": "10,0 cm", "correct": "drift"}
    trial = act(bench, "visit", **asked, dry_run=True)
    assert trial["result"] == visit(bench, 6 * HOUR, 100, "--correct", "drift", "--by", "operator", "--dry-run")
    assert levels_mm(bench)[-1] == 106

    done, again = (act(bench, "visit", **asked) for _ in range(2))
    assert (done["changes"], again["changes"], again["undo"]) == (True, False, None)
    assert [(each["by"], each["correction"]) for each in bench.ask("visits", "s")] == [("", None), ("operator", 1)]
    assert set(levels_mm(bench)) == {100}
    assert "by withdrawing visit 2" in act(bench, "visit", **asked | {"level": "99 mm"})["error"]

    act(bench, done["undo"]["action"], **done["undo"]["parameters"])
    assert levels_mm(bench)[-1] == 106 and bench.ask("visits", "s")[1]["withdrawn"]
    assert act(bench, "withdraw", visit=2)["error"] == "'s' has no visit 2 to withdraw"


def test_withdrawing_a_visit_names_the_cleaning_that_stays_left_out(bench):
    bench.open(probe()).series([100] * 120)
    act(bench, "invalidate", from_=iso(300), to=iso(600))
    act(bench, "visit", at=iso(200), level="100 mm", cleaned=True)
    (warning,) = act(bench, "withdraw", visit=1, dry_run=True)["result"]["warnings"]
    assert "stay left out" in warning and "undo correction 1" in warning
    act(bench, "undo", correction=1)
    assert act(bench, "withdraw", visit=1)["result"]["warnings"] == []


def test_new_readings_do_not_hold_up_a_correction_that_runs_on(bench):
    bench.open(probe()).series([106] * 120)
    step = {"at": iso(600), "level": "100 mm", "correct": "step"}
    shown = act(bench, "visit", **step, dry_run=True)["effect"]
    bench.feed(*((seconds, 106) for seconds in range(1200, 2400, 10)))
    assert act(bench, "visit", **step, shown=shown)["changes"] and levels_mm(bench)[-1] == 100


def test_a_visit_is_corrected_once_its_file_is_in_and_the_undo_keeps_the_visit(bench):
    bench.open(probe())
    assert act(bench, "visit", at=iso(6 * HOUR), level="100 mm")["result"]["error_m"] is None
    bench.load(drifting(6, 6))
    assert "give “Since”" in act(bench, "visit", at=iso(6 * HOUR), correct="drift")["error"]
    done = act(bench, "visit", at=iso(6 * HOUR), correct="drift", from_=iso(0))
    assert set(levels_mm(bench)) == {100}
    assert done["undo"] == {"action": "undo", "parameters": {"correction": 1}}


def test_a_bucket_test_is_set_beside_the_flow_at_its_own_time(bench):
    bench.open(probe()).series([100] * 60 + [125] * 60)
    test = {"flow": "1000 L in 7,5 s, 8.5 s", "flow_at": iso(900)}
    found = act(bench, "visit", at=iso(200), level="100 mm", **test, dry_run=True)["result"]
    assert (found["flow_m3s"], found["sensor_flow_m3s"]) == pytest.approx((0.125, 0.125))
    assert ["changed between the rule and the bucket" in each for each in found["warnings"]] == [True]
    assert found == visit(bench, 200, 100, "--flow", test["flow"], "--flow-at", iso(900), "--by=operator", "--dry-run")


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"level": "363 mm"}, "looks like the distance"),
        ({"level": "37 mm"}, "looks like the head"),
        ({"level": "10 mm"}, "10 cm would be near"),
        ({"level": "4 mm"}, "4 in would be near"),
        ({"level": "140 mm"}, "39.6 mm is very large"),
        ({"flow": "10 L in 4.9 s"}, "too short to time"),
        ({"flow": "20 L in 8 s, 10 s"}, "took from 8 s to 10 s"),
    ],
)
def test_a_slip_is_named(bench, asked, words):
    bench.open(station('source = "file"\nmeasures = "distance"\nunit = "mm"\nheight = "463.4 mm"', PIPE_WEIR))
    bench.series([363] * 5)
    assert words in " ".join(act(bench, "visit", at=iso(20), **asked, dry_run=True)["result"]["warnings"])


def test_wrong_parameters_are_refused_in_the_pages_words(bench):
    bench.open(probe()).series([100] * 5)
    for asked, words in (
        ({}, "a visit needs a depth"),
        ({"level": "100"}, "has no unit"),
        ({"flow": "20 L in 0 s"}, "more than 0 s"),
        ({"flow": "20 L in " + "8 s, " * 12 + "8 s"}, "over 12 fills"),
        ({"flow": "2 L/s", "flow_at": iso(30 * HOUR)}, "the time of the bucket test: is over a day"),
        ({"level": "1 mm", "level_after": "1 mm", "left": iso(0)}, "must be read later"),
        ({"level": "1 mm", "cleaned": True, "correct": "step"}, "a correction needs the depth after cleaning"),
    ):
        assert words in act(bench, "visit", at=iso(20), **asked)["error"]
    assert bench.ask("visits", "s") == []
