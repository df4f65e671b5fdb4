"""A hub reads every version of the wire that was ever released."""

from dataclasses import replace

import pytest

from monitor.forward import wire
from monitor.forward.messages import Piece, Refusal
from monitor.model import fields
from monitor.model.batch import new_batch, rows_of

# Two readings, as commit 224d02d sent them.
VERSION_1 = bytes.fromhex(
    "574d0100000007789c63606008ae56ca494c8f2f56b2323432d0512acdcb2c01b2a3957273956275940a3253935341fc6aa5e292c492ccfc"
    "3c252ba562251da5e4d2a2e2fc22a084a18e21505d516a624a665e3a50a5516d6c2d03c37f07c34c2775052faffc7c1e1e20978141800105"
    "fc67fcf31b5de400031ac86210676046e233baa0abd880c667e2421300008d2e260e"
)


def assert_reads_version_1():
    lag_s, (load,) = wire.decode(VERSION_1)
    first, second = rows_of(load.readings)
    assert (wire.number_of(VERSION_1), lag_s, load.piece.station) == (7, 120, "s")
    assert (first.time_us, first.raw, first.unit, first.temperature_c) == (1_750_032_000_000_000, 12.5, "mm", 9.5)
    assert (first.barometer_pa, first.battery_v, first.battery_percent, first.tailwater_m) == (101_300, 3.3, 87, 0.04)
    assert (second.time_us, second.raw, second.flags) == (1_750_032_060_000_000, None, 8)
    return first


def test_version_1_is_read():
    assert_reads_version_1()


def test_a_hub_with_a_new_field_reads_it_from_new_units_and_still_reads_old_ones(monkeypatch):
    """`head_m` stands in for a quantity that the next version sends."""
    version = wire.VERSION + 1
    sent = {"role": fields.Role.SENSED, "since_wire_version": version}
    monkeypatch.setattr(fields, "FIELDS", [replace(f, **sent) if f.name == "head_m" else f for f in fields.FIELDS])
    monkeypatch.setattr(wire, "VERSION", version)
    assert assert_reads_version_1().head_m is None
    data = wire.encode(1, 0, [wire.Load(Piece(station="s", readings=1), new_batch(1, unit="m", head_m=0.25))])
    assert rows_of(wire.decode(data)[1][0].readings)[0].head_m == 0.25
    monkeypatch.undo()
    with pytest.raises(Refusal, match="upgrade the hub"):
        wire.decode(data)
