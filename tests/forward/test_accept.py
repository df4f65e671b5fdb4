import pytest
from sqlalchemy import text

from monitor.forward import wire
from monitor.forward.messages import Records
from tests.support.bench import iso
from tests.support.doubted import HOUR, OVERFLOW, record
from tests.support.forwarding import assert_equal

ECHOES = record(4, {2 * HOUR: 400})
ACCEPT = ("accept", "s", "--from", iso(HOUR), "--to", iso(3 * HOUR))


@pytest.mark.both_engines
def test_an_accept_and_its_undo_reach_the_hub(unit, hub, sync):
    unit.open(OVERFLOW).feed(*ECHOES)
    sync()
    for command, spills in ((ACCEPT, 1), (("undo", "s"), 0)):
        unit.ask(*command)
        sync()
        assert_equal(unit, hub)
        assert len(hub.events("spill")) == spills
        assert [each["kind"] for each in hub.ask("corrections", "s")] == ["accept"]


def test_it_also_overrules_what_only_the_hub_doubts(unit, hub, sync):
    unit.open(OVERFLOW).feed(*ECHOES)
    sync()
    with unit.store.writing() as connection:  # As a version without that test would have stored them.
        connection.execute(text("UPDATE readings SET doubts = 0, flags = 0"))
    unit.ask(*ACCEPT)
    sync()
    assert len(hub.events("spill")) == 1


def test_only_an_accept_needs_the_second_version_of_the_wire(unit, hub, sync):
    unit.open(OVERFLOW).feed(*ECHOES)
    for command, version in ((("invalidate", *ACCEPT[1:]), 1), (ACCEPT, 2)):
        unit.ask(*command)
        (loads,) = [loads for loads in sync() if loads[0].piece.records]
        assert wire.encode(1, 0, loads)[2] == version
        assert ("accepts" in loads[0].piece.records.model_fields_set) == (version == 2)


def test_the_text_of_which_a_unit_takes_its_digest_is_as_released():
    assert repr(Records.model_construct(setups=[], corrections=[], accepts=[])) == "Records(setups=[], corrections=[])"
