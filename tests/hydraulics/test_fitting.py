import numpy as np
import pytest

from monitor.base.errors import InputError
from monitor.hydraulics import Flag, fit_power_law, fit_quadratic


def test_kubraks_table_gives_back_his_quadratic():
    fit = fit_quadratic([0.03, 0.04, 0.05, 0.06], np.array([1.736, 2.573, 3.513, 4.555]) / 1000, 0.1534, 0.0634)
    assert fit.structure.coefficients == pytest.approx((0.4165, 0.2552, -0.0057), abs=0.002)
    assert fit.r_squared > 0.99999 and fit.sigma_m3s < 1e-6
    rating = fit.structure.rate([0.025, 0.045, 0.07])
    assert list(rating.flags) == [Flag.EXTRAPOLATED, 0, Flag.EXTRAPOLATED]


def test_a_power_law_and_its_offset_are_recovered():
    heads = np.linspace(0.1, 0.9, 9)
    (segment,) = fit_power_law(heads, 2.5 * (heads - 0.04) ** 1.8).structure.segments
    assert segment[:3] == pytest.approx((2.5, 1.8, 0.04), rel=1e-4)


@pytest.mark.parametrize("how", [{"segments": 2}, {"breakpoints_m": (0.5,)}])
def test_segments_are_recovered_and_meet(how):
    heads = np.linspace(0.05, 1.5, 40)
    flows = np.where(heads < 0.5, 1.4 * heads**2.5, 1.4 * 0.5**2.5 * (abs(heads - 0.4) / 0.1) ** 1.5)
    fit = fit_power_law(heads, flows, **how)
    assert fit.structure.discharge(heads) == pytest.approx(flows, rel=0.01)
    lower, upper = fit.structure.segments
    assert upper.from_m == pytest.approx(0.5, abs=0.01) and lower.flow(upper.from_m) == pytest.approx(
        upper.flow(upper.from_m)
    )


def test_the_stated_uncertainty_covers_about_95_percent_of_new_gaugings():
    chance, covered = np.random.default_rng(1), []
    for _ in range(25):
        heads = chance.uniform(0.05, 0.4, 212)
        flows = 1.4 * heads**2.5 * chance.lognormal(0, 0.05, 212)
        law = fit_power_law(heads[:12], flows[:12]).structure
        inside = (heads > heads[:12].min()) & (heads < heads[:12].max())
        covered += list((abs(flows / law.discharge(heads) - 1) <= law.uncertainty)[inside])
    assert 0.91 < np.mean(covered) < 0.99


@pytest.mark.parametrize(
    ("fit", "flows", "cause"),
    [
        (fit_power_law, [5, 4, 3, 2, 1], "falls as the head rises"),
        (fit_power_law, [2, 2, 2, 2, 2], "falls as the head rises"),
        (lambda heads, flows: fit_quadratic(heads, flows, 0.3, 0.1), [1, 4, 5, 5, 4], "falls as the head rises"),
        (fit_power_law, [1, 2, 3], "4 different heads"),
        (lambda heads, flows: fit_power_law(heads, flows, 2), [1, 2, 3, 4, 5], "8 different heads"),
        (fit_power_law, [1, 2, 3, np.nan], "above zero"),
    ],
)
def test_a_fit_that_is_no_rating_is_refused(fit, flows, cause):
    with pytest.raises(InputError, match=cause):
        fit(0.02 * np.arange(1, len(flows) + 1), np.array(flows) / 1000)


def test_a_fit_at_a_weir_gives_no_flow_at_its_crest():
    heads, flows = [0.03, 0.04, 0.05, 0.06, 0.07], np.array([2.2, 3.3, 4.5, 5.9, 7.4]) / 1000
    assert fit_power_law(heads, flows).structure.discharge(0) > 0
    law = fit_power_law(heads, flows, dry_head_m=0).structure
    assert law.discharge(0) == 0 and law.discharge(heads) == pytest.approx(flows, rel=0.02)
