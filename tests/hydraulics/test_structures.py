"""Each type of structure from a station's configuration, against published and worked check values."""

import math
import re

import numpy as np
import pytest

from monitor import hydraulics
from monitor.base.errors import InputError
from monitor.base.quality import flag_names
from monitor.config.load import load
from monitor.hydraulics import Flag, Regime
from monitor.hydraulics.catalogue import STRUCTURES
from monitor.hydraulics.level_only import NoStructure
from tests.support.harness import CHANNEL_WEIR, FILE_SENSOR, station

V90 = 'type = "v-notch"; angle = "90 deg"'
RECTANGLE = 'type = "sharp-crested"; width = "{} m"; channel_width = "{} m"; crest_height = "{} m"'
COMPOUND = 'type = "compound"; angle = "90°"; notch_depth = "150 mm"; width = "1 m"'
CIRCLE = 'type = "circular"; diameter = "0.3 m"'
SEWER = 'type = "manning"; diameter = "300 mm"; roughness = 0.013; slope = "0.5 %"'
ORIFICE = 'type = "orifice"; discharge_coefficient = 0.61; '
FEET = 'type = "power-law"; head_unit = "ft"; flow_unit = "cfs"; '
SI_TABLE = 'type = "table"; head_unit = "m"; flow_unit = "m3/s"; '
USGS_POINTS = (
    SI_TABLE + "points = [[-0.067056, 0.390206], [0.35052, 5.94654]]; interpolation = 'log'; offset = -0.21336"
)
TWO_SEGMENTS = (
    FEET + "segments = [{coefficient = 1, exponent = 2}, {from = '2 ft', coefficient = %s, exponent = 1, offset = 1}]"
)


@pytest.fixture
def build(site):
    def build(keys):
        site.configure(station(structure=keys.replace("; ", "\n")))
        return load(site.config).config.stations["s"].setup.structure

    return build


@pytest.mark.parametrize(
    ("keys", "head_m", "litres"),
    [
        *((V90.replace("90", angle), 0.1, q) for angle, q in (("20", 0.8340), ("45", 1.8630), ("100", 5.2844))),
        (V90, 0.3, 67.785),
        (V90 + "; formula = 'King'", 0.1, 4.551),
        (RECTANGLE.format(1, 5, 0.5), 0.2, 157.02),
        (RECTANGLE.format(0.5, 1.25, 0.3), 0.1, 28.278),
        (RECTANGLE.format(0.6, 1, 0.3), 0.15, 63.117),
        (RECTANGLE.format(1, 5, 0.5) + "; formula = 'francis'", 0.2, 157.82),
        ('type = "cipolletti"; width = "0.5 m"', 0.1, 29.393),
        *((COMPOUND, head, q) for head, q in ((0.15, 12.071), (0.2, 37.559), (0.3, 126.73))),
        *((CIRCLE, head, q) for head, q in ((0.075, 6.051), (0.15, 21.936), (0.3, 70.559))),
        (CIRCLE, 30.15, 1000 * 0.606 * math.pi * 0.15**2 * math.sqrt(2 * 9.80665 * 30)),
        *(
            (f'type = "parshall"; throat = "{throat}"', head, q)
            for throat, head, q in (
                ("1 in", 0.21, 5.373),
                ("152 mm", 0.3, 56.886),
                ("1 ft", 0.5, 240.57),
                ("12 ft", 1.37, 14660),
            )
        ),
        ('type = "parshall"; throat = "0.3 m"', 0.5, 679 * 0.5**1.521),
        *((SEWER, head, q) for head, q in ((0.075, 9.3665), (0.15, 34.189), (0.28146, 73.554), (0.5, 68.378))),
        ('type = "manning"; width = "1 m"; roughness = 0.013; slope = "1 mm/m"', 0.5, 482.67),
        ('type = "manning"; width = "2 m"; side_slope = 1.5; roughness = "0,025"; slope = "0.1 %"', 0.8, 2105.0),
        (ORIFICE + 'diameter = "0.1 m"', 0.55, 15.003),
        (ORIFICE + 'width = "0.3 m"; height = "0.2 m"; tailwater = "0.5 m"', 0.6, 51.257),
        (FEET + "coefficient = 2.49; exponent = 2.48", 0.3048, 2.49 * 28.3168),
        (FEET + "coefficient = 2; exponent = 2; offset = '-1 ft'", 0, 2 * 28.3168),
        (TWO_SEGMENTS % 4, 3 * 0.3048, 8 * 28.3168),
        ('type = "table"; points = [["0 mm", "0 L/s"], ["10 cm", "4 L/s"]]', 0.025, 1),
        (USGS_POINTS, 0.1524, 2481.4),
        (USGS_POINTS + "; shift = '-15.24 mm'", 0.1524, 2277.2),
        (SI_TABLE + "points = [[1, 1], [2, 4]]; interpolation = 'logarithmic'; extrapolate = true", 3, 9000),
        (SI_TABLE + "points = [[1, 1], [2, 4]]; extrapolate = true", 0.5, 500),
    ],
)
def test_a_check_value(build, keys, head_m, litres):
    assert build(keys).discharge(head_m) * 1000 == pytest.approx(litres, rel=7e-4)


@pytest.mark.parametrize(
    ("keys", "head_m", "has_flow", "flags"),
    [
        (V90, 0.1, True, ()),
        (V90, 0.04, True, ("extrapolated",)),
        (V90, 0.02, True, ("estimated", "extrapolated")),
        (V90 + "; channel_width = '1 m'", 0.21, True, ("extrapolated",)),
        (V90.replace("90", "120"), 0.1, True, ("extrapolated",)),
        (V90.replace("90", "120") + "; discharge_coefficient = 0.59", 0.1, True, ()),
        (COMPOUND, 0.16, True, ("extrapolated",)),
        (SEWER, 0.29, True, ("extrapolated",)),
        (RECTANGLE.format(0.2, 5, 0.5) + "; formula = 'francis'", 0.61, False, ("extrapolated", "no-solution")),
        *(
            (SI_TABLE + "points = [[1, 1], [2, 4]]", head, False, ("extrapolated", "no-solution"))
            for head in (0.5, 2.1)
        ),
        (V90 + "; tailwater = '0.2 m'", 0.1, False, ("estimated", "extrapolated", "no-solution")),
    ],
)
def test_outside_its_range_a_flow_is_flagged_or_missing(build, keys, head_m, has_flow, flags):
    rating = build(keys).rate(head_m)
    assert (rating.flow_m3s > 0, flag_names(int(rating.flags))) == (has_flow, flags)


def test_a_pipes_flow_has_no_head_beyond_its_peak(build):
    assert build(SEWER).head(0.068378) == pytest.approx(0.8196 * 0.3, rel=1e-3)
    assert math.isnan(build(SEWER).head(0.074))


@pytest.mark.parametrize(
    ("keys", "shares"), [(CHANNEL_WEIR, (0.9499, 0.8454, 0.6679, 0.4770)), (V90, (0.9879, 0.9278, 0.7733, 0.5694))]
)
def test_villemonte(build, keys, shares):
    weir = build(keys)
    tailwaters = weir.crest_height_m + 0.2 * np.array([-0.1, 0.25, 0.5, 0.75, 0.9, 1])
    rating = weir.rate([0.2] * 6, tailwater_m=tailwaters)
    assert rating.flow_m3s / weir.discharge(0.2) == pytest.approx([1, *shares, 0], abs=1e-4)
    assert list(rating.regime) == [Regime.FREE, *[Regime.SUBMERGED] * 5]


def test_a_drowned_flume_is_flagged_but_not_corrected(build):
    rating = build('type = "parshall"; throat = "1 ft"').rate([0.5, 0.5], tailwater_m=[0.34, 0.4])
    assert rating.flow_m3s == pytest.approx([0.24057] * 2, rel=5e-4)
    assert list(rating.regime) == [Regime.FREE, Regime.SUBMERGED] and rating.uncertainty_m3s[1] > 0.08


def test_a_cut_off_is_flagged_and_its_flow_goes_into_the_uncertainty(build):
    rating = build(V90 + "; low_flow_cutoff = '5 L/s'").rate([0.1, 0.3])
    assert list(rating.flags) == [Flag.CUT_OFF, 0] and rating.flow_m3s[0] == 0 and rating.uncertainty_m3s[0] > 4.41e-3


RDB = """# //RATING EXPANSION="logarithmic"
# //RATING OFFSET1=3.0 BREAKPOINT1=7.0 OFFSET2=5.0
INDEP\tDEP\tSTOR
16N\t16N\t1S
6.0\t650\t*
7.0\t1420\t*
9.0\t5680\t*
"""


def test_a_usgs_rating_file_with_its_offsets(build, site):
    (site.folder / "r.rdb").write_text(RDB)
    table = build('type = "table"; file = "r.rdb"')
    # The first interval is station 01155500's, published as 27.98 m³/s. The second is 1420 ((G − 5)/2)² ft³/s.
    assert table.discharge([6.5 * 0.3048, 8 * 0.3048]) == pytest.approx([27.98, 3195 * 0.0283168], rel=3e-4)


@pytest.mark.parametrize(
    ("keys", "text", "message"),
    [
        ("", "level (mm),flow (L/s)\n10,1\n30,2\n20,3\n", "file: .*r.csv, line 4: .*sort"),
        ("", "title\nlevel (mm),flow (L/s)\n10,1\n20,3\n30,2\n", "file: .*r.csv, line 5: the flow falls"),
        ("", "level,flow\n10,1\n20,3\n", "head_unit: is missing"),
        ("; head_unit = 'm'", "level (mm),flow (L/s)\n10,1\n20,3\n", "head_unit: contradicts"),
    ],
)
def test_a_wrong_rating_file_is_refused_with_its_line(build, site, keys, text, message):
    (site.folder / "r.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        build('type = "table"; file = "r.csv"' + keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (SI_TABLE + "points = [[0, 0], [1, 2], [2, 1]]", "points: row 3: the flow falls"),
        ('type = "table"; points = [[0, 0], [1, 2]]', "points[1]: '0.0' has no unit"),
        (TWO_SEGMENTS % 5, "segments[2]: starts +25% off"),
        (FEET + "coefficient = 1; exponent = -1", "exponent: must be above 0"),
        (FEET + "coefficient = 1; exponent = nan", "exponent: 'nan' is not a number"),
        (V90.replace("90", "60") + "; formula = 'king'", "formula: king holds only at 90"),
        (V90.replace("90", "180"), "angle: must be from 5"),
        (RECTANGLE.format(1, 2, 1) + "; formula = 'rehbock'", "formula: holds only for a full-width"),
        (CHANNEL_WEIR + "; formula = 'rehbok'", "did you mean 'rehbock'"),
        (COMPOUND.replace('"1 m"', '"0.2 m"'), "width: is less than the top of the V"),
        ('type = "parshall"; throat = "4 in"', "throat: is no standard size"),
        (SEWER + "; width = '1 m'", "diameter: give either"),
        (V90 + "; tailwater_station = 'nowhere'", "tailwater_station: must name another station"),
    ],
)
def test_an_impossible_structure_names_its_key(build, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build(keys)


@pytest.mark.parametrize("order", [(0, 1, 2, 3, 4, 5), (5, 4, 3, 2, 1, 0), (1, 3, 5, 0, 2, 4), (2, 4, 1, 3, 0, 5)])
def test_tailwater_from_another_station_in_any_order_of_arrival(bench, order):
    weir = station(structure=CHANNEL_WEIR + '\ntailwater_station = "below"\ntailwater_offset = "-50 mm"')
    below = station(FILE_SENSOR.replace("head", "level"), 'type = "none"', keys='max_gap = "100 s"', name="below")
    arrivals = [("below", 0, 200), ("s", 10, 200), ("below", 20, 400), ("s", 30, 200), ("s", 110, 200), ("s", 130, 200)]
    bench.open(weir + below)
    for index in order:
        bench.feed(arrivals[index][1:], name=arrivals[index][0])
    readings = bench.stored()
    assert [reading.flow_m3s / 0.17613 for reading in readings] == pytest.approx([1, 0.8454, 0.8454, 1], abs=1e-4)
    assert [reading.tailwater_m for reading in readings[:3]] == pytest.approx([0.15, 0.35, 0.35])
    assert flag_names(readings[3].flags) == ("tailwater-unknown",)
    assert bench.events("nappe-detached")[0].volume_m3 == pytest.approx(0.17613 * (20 + 100 * 0.8454), rel=1e-4)


def test_the_catalogue_lists_every_structure_that_is_exported():
    exports = [getattr(hydraulics, name) for name in hydraulics.__all__]
    structures = {each for each in exports if hasattr(each, "type_name")}
    assert set(STRUCTURES.values()) == structures | {NoStructure}
