"""Approving and reopening, as the dashboard asks for them."""

import pytest

from tests.support.actions import ACTOR, act
from tests.support.bench import iso
from tests.support.harness import BARE_MQTT, LINEAR, station
from tests.support.web import signed_in


def test_an_approval_has_a_name_and_its_undo_reopens_that_one_alone(bench):
    bench.open(station(BARE_MQTT, LINEAR))
    bench.series([10] * 121, step=60)  # 36 m3 an hour.
    trial = act(bench, "approve", to=iso(3600), dry_run=True)["result"]
    assert trial == bench.ask("approve", "s", "--to", iso(3600), "--by", "Ann", "--dry-run")
    assert trial["figures"]["volume_m3"] == pytest.approx(36)
    assert "--" not in act(bench, "approve", to=iso(3601))["error"]
    first = act(bench, "approve", to=iso(3600))["result"]["approval"]
    undo = act(bench, "approve", to=iso(7200))["undo"]
    assert first["by"] == ACTOR.name
    assert act(bench, "reopen", from_=iso(3600), dry_run=True)["result"]["warnings"] == []

    bench.feed((3630, 10))
    page = signed_in(bench, "viewer").get("/stations/s/approve").text
    assert first["hash"] in page and "1 late or changed reading" in page and "Reopen" not in page
    assert "they then join it" in act(bench, "reopen", from_=iso(3600), dry_run=True)["result"]["warnings"][0]
    assert act(bench, "reopen", from_=iso(3600), reason=" ")["parameter"] == "reason"
    assert act(bench, undo["action"], **undo["parameters"])["result"]["joined"] == 1
    assert "reopened already" in act(bench, undo["action"], **undo["parameters"])["error"]
    assert bench.ask("verify", "s")["hash"] == first["hash"]


def test_only_the_figures_that_were_shown_are_approved(bench):
    bench.open(station(BARE_MQTT, LINEAR))
    bench.series([10] * 121, step=60)
    shown = act(bench, "approve", to=iso(3600), dry_run=True)["effect"]
    bench.feed((30, 12))  # It adds 0.06 m3 to 36.
    assert act(bench, "approve", to=iso(3600), shown=shown)["parameter"] == "shown"
    shown = act(bench, "approve", to=iso(3600), dry_run=True)["effect"]
    assert act(bench, "approve", to=iso(3600), shown=shown)["result"]["figures"]["volume_m3"] == pytest.approx(36.06)
