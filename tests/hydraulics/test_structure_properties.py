"""What holds for every structure."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.hydraulics import Flag, Regime, catalogue
from monitor.hydraulics.alternatives import usual_top_head_m
from tests.support.structures import STRUCTURES

pytestmark = pytest.mark.parametrize("structure", STRUCTURES.values(), ids=list(STRUCTURES))
few = settings(max_examples=6)


def top_m(structure):
    return min(usual_top_head_m(structure), structure.head_range_m[1])


def test_no_flow_at_or_below_the_crest_and_none_known_without_a_head(structure):
    rating = structure.rate([-5, -1e-9, 0, np.nan, np.inf])
    assert list(rating.flow_m3s[:3]) == [0, 0, 0] and np.isnan(rating.flow_m3s[3:]).all()
    assert list(rating.regime) == [Regime.DRY] * 3 + [Regime.UNKNOWN] * 2


def test_the_flow_is_continuous_and_never_falls(structure):
    flow = structure.discharge(np.linspace(1e-6, top_m(structure), 20001))
    assert np.diff(flow).min() >= 0 and np.diff(flow).max() < 1e-3 * flow[-1]


@few
@given(st.lists(st.floats(-0.1, 1.5) | st.floats(-1, 100), min_size=1, max_size=20))
def test_a_scalar_and_an_array_give_the_very_same(structure, heads):
    together = np.array(structure.rate(heads, 0.002)).T
    np.testing.assert_array_equal(together, [structure.rate(head, 0.002) for head in heads])


@few
@given(st.floats(0.001, 1))
def test_the_head_for_a_flow_is_the_lowest_that_passes_it(structure, share):
    flow = structure.discharge(share * top_m(structure))
    head = structure.head(flow)
    assert structure.discharge(head) == pytest.approx(flow, rel=1e-9)
    assert structure.discharge(head - 1e-7) < flow


def test_a_structure_survives_being_stored(structure):
    assert catalogue.from_data(json.loads(json.dumps(catalogue.to_data(structure)))) == structure


@pytest.mark.parametrize("tailwater_m", [None, 0.4, np.nan])
def test_any_head_gives_a_flow_with_an_uncertainty_or_a_flagged_missing_one(structure, tailwater_m):
    heads = np.geomspace(1e-9, 100, 2000)
    rating = structure.rate(heads, 0.002, tailwater_m)
    missing = np.isnan(rating.flow_m3s)
    assert (missing == (rating.flags & Flag.NO_SOLUTION > 0)).all()
    assert (rating.flow_m3s[~missing] >= 0).all() and np.isfinite(rating.uncertainty_m3s[~missing]).all()
    assert (rating.flags[heads > structure.head_range_m[1]] != 0).all()


def test_a_shift_moves_the_look_up(structure):
    shifted, head_m = replace(structure, shift_m=-0.004), top_m(structure) / 2
    assert shifted.discharge(head_m + 0.004) == pytest.approx(structure.discharge(head_m), rel=1e-6)
    assert shifted.discharge(0.004) == 0
    assert shifted.head(structure.discharge(head_m)) == pytest.approx(head_m + 0.004)
