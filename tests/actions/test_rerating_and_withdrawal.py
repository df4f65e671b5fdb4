"""Re-rating a period and taking an import back, as the dashboard asks for them."""

import pytest

from tests.support.actions import ACTOR, act
from tests.support.bench import iso
from tests.support.harness import BARE_MQTT, LINEAR, station

HOUR = [(seconds, 10) for seconds in range(0, 3601, 60)]  # At 10 L/s, which is 36 m3.


def volume_m3(bench):
    return bench.ask("totals", "s")[0]["volume_m3"]


def test_an_import_is_taken_back_with_a_name_after_its_effect_is_shown(bench):
    bench.configure(station(BARE_MQTT, LINEAR, keys="overflow = true"))
    bench.load(HOUR)
    trial = act(bench, "undo-import", import_=1, dry_run=True)["result"]
    assert (trial["withdrawn"], trial["before"]["volume_m3"]) == (61, pytest.approx(36))
    assert trial["warnings"] == ["this lowers the spills from 1 (1 h) to 0 (0 s)"]
    assert trial | {"warnings": []} == bench.ask("undo", "s", "--import", "1", "--dry-run")
    assert volume_m3(bench) == pytest.approx(36)

    assert act(bench, "undo-import", import_=1)["changes"]
    assert bench.ask("imports", "s")[0]["undone"] and bench.ask("log", "s")[-1]["by"] == ACTOR.name
    assert "is undone already" in act(bench, "undo-import", import_=1)["error"]


def test_one_key_of_todays_setup_is_applied_to_the_past(bench):
    sensor = 'source = "file"\nmeasures = "distance"\nunit = "mm"\nheight = "{} mm"'
    bench.configure(station(sensor.format(20), LINEAR))
    bench.load(HOUR)
    assert "first be put right in the configuration" in act(bench, "rerate", only=["height"])["text"]["summary"]
    assert act(bench, "rerate", only=["hieght"])["parameter"] == "only"

    bench.configure(station(sensor.format(25), LINEAR, keys="overflow = true"))
    trial = act(bench, "rerate", from_=iso(0), only=["height"], dry_run=True)["result"]
    assert trial == bench.ask("rerate", "s", "--from", iso(0), "--only", "height", "--dry-run")
    done = act(bench, "rerate", from_=iso(0), only=["height"])
    assert volume_m3(bench) == pytest.approx(54)  # 15 mm of head.
    assert done["result"]["after"]["spills"] == 0  # `overflow` was not applied.
    act(bench, done["undo"]["action"], **done["undo"]["parameters"])
    assert volume_m3(bench) == pytest.approx(36)


def test_a_warning_about_rerating_names_no_option_of_the_command(bench):
    bench.configure(station(BARE_MQTT, LINEAR))
    bench.load(HOUR)
    bench.configure(station('source = "file"\nmeasures = "distance"\nunit = "mm"\nheight = "25 mm"', LINEAR))
    assert act(bench, "rerate", dry_run=True)["result"]["warnings"][0].endswith("settings, or choose a shorter period")
    assert act(bench, "rerate", only=["height"])["error"].endswith("shorten the period, or apply the whole sensor")
