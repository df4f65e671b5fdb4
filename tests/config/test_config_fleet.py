"""Templates and included files."""

import os
import re
from pathlib import Path

import pytest

from monitor.base.errors import InputError
from monitor.commissioning import review
from monitor.config import includes, interning, templates
from monitor.config.edit import set_sensor_key
from monitor.config.load import load
from monitor.config.section import File
from monitor.config.station import SENSOR_SECTIONS
from monitor.config.structure_types import STRUCTURE_SECTIONS
from tests.support.harness import LINEAR, PIPE_WEIR, SEPARATOR, alarm, station

SENSOR = 'source = "mqtt"\ntopic = "cso/{station}"\nmeasures = "distance"\nunit = "mm"\nheight = "400 mm"'
HIGH = alarm("high", when="flow > 5 L/s", for_="30 s")
WRITTEN_OUT = station(SENSOR, extra=SEPARATOR + HIGH, keys='max_gap = "1 h"')
TEMPLATE = WRITTEN_OUT.replace("stations.s", "templates.cso")
USER = '[stations.s]\ntemplate = "cso"\n'
INCLUDE = 'include = ["t.toml", "in/*.toml"]\n'


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Of main.toml, t.toml and in/a.toml, and any others."""
    monkeypatch.chdir(tmp_path)

    def read(own=USER, template=TEMPLATE, main=INCLUDE, **options):
        for name, text in {"main.toml": main, "t.toml": template, "in/a.toml": own, **options.pop("more", {})}.items():
            Path(name).parent.mkdir(exist_ok=True, parents=True)
            Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return load(Path("main.toml"), **options)

    return read


def users(count, keys=""):
    return "".join(f'[stations.s{n}]\ntemplate = "cso"\n{keys.format(n=n)}\n' for n in range(count))


def test_a_station_with_a_template_is_the_station_written_out(read):
    own = USER + 'SENSOR.Height = "500 mm"\n' + alarm("low", when="level < 5 mm") + alarm("high", for_="1 min")
    full = WRITTEN_OUT.replace("400 mm", "500 mm").replace("30 s", "1 min") + alarm("low", when="level < 5 mm")
    merged, plain = (read(text).config.stations["s"] for text in (own, full.replace("{station}", "s")))
    assert (merged.setup, merged.rules_for(None), merged.sensor) == (plain.setup, plain.rules_for(None), plain.sensor)
    assert (merged.sensor.topic, merged.setup.sensor.height_m, merged.setup.max_gap_s) == ("cso/s", 0.5, 3600)
    assert [(rule.name, rule.delay_s) for rule in merged.rules_for(None)][-2:] == [("high", 60), ("low", 0)]


def test_a_later_template_overrides_and_a_common_base_counts_once(read):
    more = '[templates.a]\ntemplate = "cso"\nmax_gap = "2 h"\nsettle = "1 s"\n'
    more += '[templates.b]\ntemplate = "cso"\nsettle = "2 s"\n'
    setup = read('[stations.s]\ntemplate = ["a", "b"]', TEMPLATE + more).config.stations["s"].setup
    assert (setup.max_gap_s, setup.settle_s) == (7200, 2)


def test_a_station_can_do_without_a_templates_table_or_alarm(read):
    own = f"{USER}[stations.s.structure]\ninherit = false\n{LINEAR}\n" + alarm("high", enabled=False)
    section = read(own).config.stations["s"]
    assert section.setup.structure.crest_height_m == 0
    assert "high" not in [rule.name for rule in section.rules_for(None)]


def test_what_is_equal_is_one_object(read):
    plain = WRITTEN_OUT.replace("stations.s", "stations.plain")
    one, *others = read(users(2, 'sensor.height = "40{n} mm"') + plain).config.stations.values()
    for other in others:
        assert one.setup.structure is other.setup.structure and one.setup.thresholds is other.setup.thresholds
        assert all(mine is theirs for mine, theirs in zip(one.rules_for(None), other.rules_for(None), strict=True))
    assert [each.setup.sensor.height_m for each in (one, *others)] == [0.4, 0.401, 0.4]


def test_a_path_starts_at_the_file_that_holds_it(read, tmp_path):
    def rating(flow):
        return f"head (mm),flow (L/s)\n0,0\n100,{flow}\n"

    wired = 'source = "serial"\nport = "tty"\nprotocol = "a02yyuw"\nheight = "400 mm"'
    template = station(SENSOR, 'type = "table"\nfile = "r.csv"').replace("stations.s", "templates.cso")
    own = USER + '[stations.t]\ntemplate = "cso"\nstructure.file = "r.csv"\n' + station(wired, name="u")
    more = {"deep/t.toml": template, "deep/r.csv": rating(1), "in/r.csv": rating(2), "r.csv": rating(3)}
    s, t, u = read(own, 'include = "deep/t.toml"', more=more).config.stations.values()
    assert [each.setup.structure.discharge(0.1) for each in (s, t)] == [0.001, 0.002]
    assert u.sensor.port == str(tmp_path / "in/tty")


def test_every_key_that_names_a_file_is_known_as_a_path():
    for part, models in (("sensor", SENSOR_SECTIONS), ("structure", STRUCTURE_SECTIONS)):
        fields = [field for model in models.values() for field in model.model_fields.values()]
        keys = {(part, field.alias) for field in fields if field.annotation in (Path, File | None)}
        assert keys <= set(templates.PATH_KEYS) and (keys or part == "sensor")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_included_file_may_be_saved_on_windows(read, encoding):
    text = '[Stations."Mühle"]\r\nTemplate\xa0= "cso"\r\n'.encode(encoding)
    loaded = read(more={"in/B.TOML": text, "in/._a.toml": b"\0\5", "in/a.toml~": USER})
    assert [each.sensor.topic for each in loaded.config.stations.values()] == ["cso/Mühle", "cso/s"]
    *warnings, _no_recipient = review.warnings(loaded)
    assert ["in/B.TOML is not UTF-8" in text for text in warnings] == [True] * (encoding == "cp1252")


def test_recipients_in_an_included_file_need_their_secrets_only_to_connect(read):
    own = USER + '[notify.ops]\nurl = "${NO_SUCH_NAME}"'
    assert list(read(own, connects=False).config.notify) == ["ops"]
    with pytest.raises(InputError, match=r"in/a.toml: notify.ops.url: .*NO_SUCH_NAME"):
        read(own)


def bad(old, new):
    assert old in TEMPLATE
    return {"template": TEMPLATE.replace(old, new)}


CHAIN = "".join(f'[templates.t{n}]\ntemplate = "t{n + 1}"\n' for n in range(30)) + "[templates.t30]"
MISTAKES = {
    r"t.toml: templates.cso.sensor.unit: .*unit of pressure.*\(for stations s0, s1, s2 and 6 more\)$": {
        "own": users(9),
        **bad('"mm"', '"kPa"'),
    },
    r"t.toml: templates.cso.structure.diametre: unknown key; did you mean 'diameter'": bad("diameter", "diametre"),
    r"t.toml: templates.cso.max_gpa: unknown key": bad("max_gap", "max_gpa"),
    r"t.toml: templates.cso.structure.diameter: is missing": bad('diameter = "153.4 mm"', ""),
    r"t.toml: templates.cso.sensor.topic: \{name\} is not known": bad("{station}", "{name}"),
    r"t.toml: templates.cso.alarms\[1\].notify: 'ops' is not a recipient": bad('for = "30 s"', 'notify = "ops"'),
    r"t.toml: templates.cso.structure.diameter: unknown key.*inherit = false": {
        "own": USER + 'structure.type = "v-notch"'
    },
    r"t.toml: max_gap: not valid TOML.*line 2": bad('"1 h"', "1 h"),
    r"in/a.toml: stations.s.sensor.height: must be above crest_height.*templates.cso in t.toml": {
        "own": USER + 'sensor.height = "4 mm"'
    },
    r"in/a.toml: stations.a.b.sensor.height: .*no unit": {"own": USER.replace(".s", '."a.b"') + "sensor.height = 4"},
    r"in/a.toml: stations.s.structure.angle: is missing": {
        "own": USER + 'structure = {type = "v-notch", inherit = false}'
    },
    r"in/a.toml: stations.s.alarms\[1\].when: .*did you mean 'flow'": {"own": USER + alarm("b", when="flwo > 1 L/s")},
    r"in/a.toml: stations.s.alarms\[2\].name: 'high' is used twice": {"own": USER + HIGH * 2},
    r"in/a.toml: stations.s.alarms: must be a list": {"own": USER + 'alarms.name = "a"'},
    r"in/a.toml: stations.s.alarms\[1\]: must be a table": {"own": USER + "alarms = [1]"},
    r"in/a.toml: stations.s.sensor: must be a table": {"own": USER + "sensor = 1"},
    r"in/a.toml: stations.s.since: .*year first": {"own": station(keys='since = "01/02/2025"')},
    r"in/a.toml: stations.s.template: there is no template 'cos'; did you mean": {"own": USER.replace("cso", "cos")},
    r"in/a.toml: stations.s.tempalte: unknown key; did you mean 'template'": {"own": '[stations.s]\ntempalte = "cso"'},
    r"in/a.toml: stations.s.template: must be a template's name": {"own": "[stations.s]\ntemplate = 1"},
    r"in/a.toml: stations.s.sensor.template: belongs straight under": {"own": station(SENSOR + '\ntemplate = "cso"')},
    r"in/a.toml: relays.r.station: there is no station": {
        "own": USER + '[relays.r]\npin = 4\nstation = "x"\nalarm = "high"'
    },
    r"in/a.toml: mqtt: belongs in the main file": {"own": "[mqtt]"},
    r"in/b.toml: stations.s: is also in in/a.toml": {"more": {"in/b.toml": USER}},
    r"in/a.toml: templates.cso: is also in t.toml": {"own": TEMPLATE},
    r"t.toml: templates.b.template: goes round in a circle \(a uses b uses a\)": {
        "template": '[templates.a]\ntemplate = "b"\n[templates.b]\ntemplate = "a"'
    },
    r"t.toml: templates.t19.template: builds on more than 20": {"template": CHAIN},
    r"t.toml: include: goes round in a circle \(main.toml includes t.toml includes main.toml": {
        "template": 'include = "main.toml"'
    },
    r"in/a.toml: include: in/../t.toml is included already, by main.toml": {"own": 'include = "../t.toml"'},
    r"5.toml: include: files are nested more than 5 deep": {
        "main": 'include = "1.toml"',
        "more": {f"{n}.toml": f'include = "{n + 1}.toml"' for n in range(1, 7)},
    },
    r"main.toml: include: 'out/\*.toml' matches no file": {"main": 'include = "out/*.toml"'},
    r"main.toml: include: x.toml does not exist": {"main": 'include = "x.toml"'},
    r'main.toml: include: in is a folder; .*"in/\*.toml"': {"main": 'include = "in"'},
    r"main.toml: include: /dev/null is not an ordinary file": {"main": 'include = "/dev/null"'},
    r"main.toml: include: .*write it with /": {"main": r"include = 'in\a.toml'"},
    r"main.toml: include: .*\*\*, which is not supported": {"main": 'include = "**/*.toml"'},
    r"main.toml: include: must be a list of paths": {"main": "include = 1"},
    r"main.toml: site.include: belongs at the top": {"main": "[site]\n" + INCLUDE},
    r"main.toml: includes: unknown key; did you mean 'include'": {"main": "includes = []"},
}


@pytest.mark.parametrize("message", MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_is_named_where_it_can_be_put_right(read, message):
    with pytest.raises(InputError, match=f"^{message}"):
        read(**MISTAKES[message])


@pytest.mark.parametrize(
    ("module", "limit", "value", "message"),
    [
        (includes, "MAX_FILES", 2, "main.toml: include: more than the limit of 2 files"),
        (includes, "MAX_TOTAL_BYTES", 100, "main.toml: include: with t.toml the files pass the limit"),
        (includes, "MAX_SEARCHED", 0, "main.toml: include: searches more than"),
        (templates, "MAX_TEMPLATES", 0, "t.toml: templates.cso: more than the limit"),
        (interning, "MAX_DISTINCT_BYTES", 100, "main.toml: stations: written out in full they pass the limit"),
    ],
)
def test_a_limit_is_a_refusal(read, monkeypatch, module, limit, value, message):
    monkeypatch.setattr(module, limit, value)
    with pytest.raises(InputError, match=message):
        read()


def test_a_folder_that_cannot_be_searched_is_not_passed_over(read, tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(InputError, match=r"include: .*loop cannot be read"):
        read(main='include = ["t.toml", "*/*.toml"]')


def test_a_pattern_leaves_out_its_own_file(read):
    assert read(main='include = ["*.toml", "i?/a.toml"]').station_files == {"s": Path("in/a.toml")}


def test_a_shared_topic_and_an_unused_template_are_warned_of(read):
    unused, twins, _ = review.warnings(read(users(2), TEMPLATE.replace("{station}", "x") + "[templates.spare]"))
    assert unused.endswith(": spare") and twins.startswith("stations s0, s1 read the very same values from cso/x")


@pytest.mark.parametrize(
    "own",
    [
        USER + "# Kept.\n",
        USER + 'Sensor.Height = "1 m"  # Kept.\n',
        USER + 'sensor.spike = "1 m"  # Kept.\n',
        USER + 'structure.slope = "1 %"  # Kept.\n',
        USER + '[stations.s.sensor]  # Kept.\nspike = "1 m"\n',
        USER + "# Kept.\n" + HIGH,
        USER + '[stations.u]\ntemplate = "cso"\n[stations.s.structure]  # Kept.\nslope = "1 %"\n',
        '[stations]\ns = { template = "cso" }  # Kept.\n',
        '[stations]\ns = { template = "cso", sensor.height = "1 m" }  # Kept.\n',
        '[stations]\ns.template = "cso"  # Kept.\n',
    ],
    ids=range(10),
)
def test_a_new_height_goes_to_the_stations_own_file(read, own):
    loaded = read((own + '\n[stations.t]\ntemplate = "cso"\n').replace("\n", "\r\n").encode("utf-16"))
    set_sensor_key(loaded, "s", "height", "432.1 mm")
    stations = load(loaded.path).config.stations
    assert [stations[name].setup.sensor.height_m for name in "st"] == [0.4321, 0.4]
    assert (Path("main.toml").read_text(), Path("t.toml").read_text()) == (INCLUDE, TEMPLATE)
    assert b"# Kept.\r\n" in Path("in/a.toml").read_bytes()


def test_a_height_that_would_not_load_is_not_written(read):
    with pytest.raises(InputError, match=r"in/a.toml: stations.s.sensor.height: must be above"):
        set_sensor_key(read(), "s", "height", "1 mm")
    assert Path("in/a.toml").read_text() == USER and os.listdir("in") == ["a.toml"]  # noqa: PTH208


def test_check_sums_up_many_stations_and_describes_one(bench):
    bench.configure(TEMPLATE + users(200, 'sensor.blind_zone = "260.{n} mm"\nstructure.slope = "1 %"'))
    summary = bench.command("check")
    assert len(summary.splitlines()) < 12 and re.search(r"200 +cso +mqtt +pipe-weir +s0", summary)
    assert re.search(r"s0: the sensor is blind .*likewise stations s1, s2, s3 and 196 more", summary)
    one = bench.command("check", "s7")
    assert one.count("Station ") == 1 and "cso/s7" in one and "s7: the sensor is blind" in one


def test_a_fit_takes_nothing_from_the_templates_structure(bench):
    template = TEMPLATE.replace(PIPE_WEIR, LINEAR + '\nshift = "5 mm"')
    (bench.folder / "a.toml").write_text(USER)
    bench.config.write_text(f'include = "a.toml"\n{template}')
    (gaugings := bench.folder / "g.csv").write_text(
        "head (mm),flow (L/s)\n" + "".join(f"{head},{2 * head}\n" for head in range(10, 90, 10))
    )
    place, toml = bench.command("fit", "s", gaugings, "--no-plot").split("structure, in ")[1].split(":\n")
    Path(place).write_text(USER + toml)
    assert load(bench.config).config.stations["s"].setup.structure.discharge(0.05) == pytest.approx(0.1, rel=1e-3)
