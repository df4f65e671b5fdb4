"""rate, compare, fit and check, run as a user runs them."""

import pytest

from tests.support.harness import CHANNEL_WEIR, FILE_SENSOR, SEPARATOR, station


def test_rate_gives_a_head_a_table_and_the_energy_terms(site):
    site.configure(station(extra=SEPARATOR) + station(structure=CHANNEL_WEIR + '\nformula = "energy"', name="c"))
    assert site.json("rate", "s", "--flow", "2.573 L/s")["head_m"] == pytest.approx(0.04, abs=1e-5)
    table = site.json("rate", "s", "--table", "--step", "1 cm")
    assert [row["head_m"] for row in table] == pytest.approx([n / 100 for n in range(10)])
    assert table[6]["bypass_m3s"] == pytest.approx(1.555e-3, rel=1e-3)
    assert "surcharged" in site.run("rate", "s", "--table")
    assert site.json("rate", "c", "--head", "0.2 m")["details"]["relative_loss"] == pytest.approx(0.142, abs=0.002)
    refused = site.attempt("rate", "s", "--flow", "20 L/s")
    assert refused.returncode == 2 and "no head passes" in refused.stderr


def test_check_says_what_a_millimetre_costs(site):
    site.configure(station(structure='type = "v-notch"\nangle = "90 deg"', extra=SEPARATOR))
    report = site.run("check")
    assert "5.0 % of the flow at 50.0 mm" in report and "inside the rated range" in report  # 2.5 × 1/50.9


def test_compare_gives_the_spread_of_the_formulas_that_are_in_range(site):
    site.configure(station(structure=CHANNEL_WEIR))
    result = site.json("compare", "s", "--head", "0.2 m", "--plot", str(site.folder / "m0.svg"))
    assert len(result["formulas"]) == 17 and "m₀" in (site.folder / "m0.svg").read_text()
    # From Francis's 172.83 to King's 185.60 L/s, about a median of 180.01.
    assert result["spread"] == pytest.approx((185.60 - 172.83) / 180.01, rel=1e-3)


@pytest.mark.parametrize("options", [[], ["--model", "power-law"], ["--segments", "2"]])
def test_the_toml_of_a_fit_can_be_pasted_and_gives_the_gaugings_back(site, options):
    site.configure(station(structure='type = "pipe-weir"\ndiameter = "300 mm"\ncrest_height = "100 mm"'))
    rows = "".join(f"{100 + head};10;{10 / (0.01 * head**1.6):.3f}\n".replace(".", ",") for head in range(30, 130, 10))
    (site.folder / "bucket.csv").write_text(f"Level (mm);Volume (L);Time (s)\n{rows}")
    done = site.attempt("fit", "s", "bucket.csv", *options, cwd=site.folder)
    assert done.returncode == 0 and "R²" in done.stdout and (site.folder / "s-fit.png").exists()
    site.configure(f"[stations.s.sensor]\n{FILE_SENSOR}\n" + done.stdout[done.stdout.index("[stations.s.") :])
    reading = site.json("rate", "s", "--head", "75 mm")
    assert (reading["flow_m3s"], reading["flags"]) == (pytest.approx(1e-5 * 75**1.6, rel=0.005), [])
