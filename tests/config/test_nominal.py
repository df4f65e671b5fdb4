import pytest

from monitor.base.errors import InputError
from monitor.config.load import load
from tests.support.harness import station


def pipe(diameter="DN 300", size="NS 20", keys='type = "pipe-weir"\ncrest_height = "120 mm"'):
    separator = f'[stations.s.separator]\nnominal_flow = "{size}"'
    return station(structure=f'{keys}\ndiameter = "{diameter}"', extra=separator)


def test_a_dn_is_taken_as_the_bore_with_a_warning_and_an_ns_as_litres_a_second(bench):
    bench.configure(pipe())
    setup = load(bench.config).config.station("s").setup
    assert (setup.structure.diameter_m, setup.separator.nominal_flow_m3s) == (0.3, 0.02)
    assert "bore is assumed to be 300.0 mm" in bench.command("check")
    bench.configure(pipe("300 mm", "20 L/s"))
    assert load(bench.config).config.station("s").setup == setup and "assumed" not in bench.command("check")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (pipe("DN/OD 315"), "outside of the pipe"),
        (pipe("DN 12 in"), "not a pipe's size"),
        (pipe(size="NS 6/60"), "the flow that is treated"),
        (pipe(keys='type = "manning"\nroughness = 0.013\nslope = "1 %"'), "give the bore itself"),
    ],
)
def test_a_name_that_could_give_a_false_figure_is_refused(site, text, cause):
    site.configure(text)
    with pytest.raises(InputError, match=cause):
        load(site.config)
