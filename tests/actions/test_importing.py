"""Importing an uploaded file, as the dashboard asks for it."""

import pytest

from monitor.actions.uploads import FOLDER_NAME, receiver_for
from tests.support.actions import ACTOR, act
from tests.support.approving import approve
from tests.support.bench import T0, iso
from tests.support.harness import LINEAR, station

HOUR = [(seconds, 10) for seconds in range(0, 3601, 60)]  # At 10 L/s, which is 36 m3.


def table(pairs, header="time,value"):
    return f"{header}\n" + "".join(f"{iso(seconds)},{value}\n" for seconds, value in pairs)


def upload(bench, text, name="pit.csv", missing_bytes=0):
    receiver = receiver_for(bench.folder / FOLDER_NAME)
    begun = receiver.begin(name, len(text) + missing_bytes, ACTOR.name)
    receiver.add(begun, 0, text.encode())
    return begun.id


def test_a_file_is_tried_as_the_command_tries_it_imported_once_and_taken_back(bench):
    bench.configure(station(structure=LINEAR))
    file = upload(bench, table(HOUR))
    assert act(bench, "import", upload=file, dry_run=True)["result"] == bench.load(HOUR, "--dry-run")
    done = act(bench, "import", upload=file)
    assert bench.ask("totals", "s")[0]["volume_m3"] == pytest.approx(36)
    assert bench.ask("imports", "s")[0]["file"] == "pit.csv"
    assert [each["by"] for each in bench.ask("log", "s") if each["action"] == "import"] == [ACTOR.name]
    assert "no longer held" in act(bench, "import", upload=file)["error"]
    assert act(bench, done["undo"]["action"], **done["undo"]["parameters"])["result"]["withdrawn"] == 61


@pytest.mark.parametrize(
    ("text", "given", "parameter", "choices"),
    [
        (table([(0, "1,2"), (60, "3,4")], "time,level a,level b"), {}, "column", ["2", "3"]),
        ("time,level\n03/04/2025 10:00,1\n03/04/2025 10:01,2\n", {}, "date_order", []),
        (table(HOUR, "time,level (cm)"), {"unit": "m"}, "unit", []),
        (table(HOUR), {"timezone": "Mars"}, "timezone", []),
        (table(HOUR), {"from_": iso(9000)}, "from", []),
        (
            table([(s, f"{site},{raw}") for s, _ in HOUR for site, raw in ("A1", "B2")], "time,site,level"),
            {},
            "where",
            ["site=A", "site=B"],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_a_refusal_names_the_field_that_settles_it_and_no_option_or_path(bench, text, given, parameter, choices):
    bench.configure(station(structure=LINEAR))
    refusal = act(bench, "import", upload=upload(bench, text), dry_run=True, **given)
    assert (refusal["parameter"], [value for value, _ in refusal["choices"]]) == (parameter, choices)
    assert "--" not in refusal["error"] and str(bench.folder) not in refusal["error"]


def test_no_parameter_names_a_path_and_half_a_file_is_refused(bench):
    bench.configure(station('source = "file"\nmeasures = "pressure"\nunit = "hPa"', LINEAR))
    (path := bench.folder / "air.csv").write_text(table([(0, 1000), (3600, 1000)]))
    file = upload(bench, table([(seconds, 1009.80665) for seconds, _ in HOUR]))
    for key in ("upload", "barometer", "barometer_upload"):
        for value in (str(path), "../air.csv"):
            assert act(bench, "import", **{"upload": file, key: value})["parameter"] == key
    assert (
        "bytes of pit.csv have come"
        in act(bench, "import", upload=upload(bench, table(HOUR), missing_bytes=1))["error"]
    )

    air = upload(bench, table([(0, "1000,990"), (3600, "1000,990")], "time,baro a,baro b"), "air.csv")
    refusal = act(bench, "import", upload=file, barometer_upload=air)
    assert refusal["parameter"] == "barometer_column" and "air.csv" in refusal["error"]
    done = act(bench, "import", upload=file, barometer_upload=air, barometer_column="2")
    assert done["result"]["after"]["volume_m3"] == pytest.approx(360, rel=0.005)  # 100 mm of water, for an hour.


def test_the_drawn_line_keeps_a_peak_of_one_row_and_shows_a_gap(bench):
    bench.configure(station(structure=LINEAR))
    heads = {60 * row + 86400 * (row > 3000): {1234: 90, 2345: 1}.get(row, 10 + row % 3) for row in range(5000)}
    levels = act(bench, "import", upload=upload(bench, table(heads.items())), dry_run=True)["text"]["levels"]
    drawn = dict(zip(levels["time_ms"], levels["level_m"], strict=True))
    assert (drawn[1000 * (T0 + 60 * 1234)], drawn[1000 * (T0 + 60 * 2345)]) == (0.09, 0.001)
    assert len(drawn) < 2010 and levels["level_m"].count(None) == 1


def test_a_file_that_would_change_an_approved_period_points_to_the_page(bench):
    bench.configure(station(structure=LINEAR))
    bench.load(HOUR)
    approve(bench, 3600)
    refusal = act(bench, "import", upload=upload(bench, table([(30, 5), (4000, 5)])))
    assert refusal["parameter"] == "from" and "The page “Approve” can reopen" in refusal["error"]


def test_rows_that_would_add_nothing_are_warned_of(bench):
    bench.configure(station(structure=LINEAR))
    bench.load(HOUR)
    again = act(bench, "import", upload=upload(bench, table(HOUR)), dry_run=True)
    assert again["result"]["warnings"] == ["the record has every one of these rows already, so they change no figure"]

    act(bench, "invalidate", from_=iso(3000), to=iso(9000))
    later = act(bench, "import", upload=upload(bench, table([(7200, 10), (7260, 10)])), dry_run=True)
    assert later["text"]["is_doubted"] and "2 rows lie in a period that is left out" in later["result"]["warnings"][0]
