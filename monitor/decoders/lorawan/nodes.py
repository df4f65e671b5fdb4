"""The models of LoRaWAN sensor whose raw bytes are decoded here."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from monitor.decoders.devices import Device
from monitor.decoders.lorawan import decentlab, dragino, milesight
from monitor.model.sample import Decoded

_NO_MEASUREMENT = (0xFFFD, 0xFFFE, 0xFFFF)


class Node(NamedTuple):
    """A model. `decode` takes an uplink's bytes and its port, and gives only stored readings a time: Unix seconds."""

    decode: Callable[[bytes, int], Decoded]
    device: Device


_DRAGINO = Node(dragino.distance, Device(0.279, 7.5, accuracy_m=0.01, corrects_sound=True))
_MILESIGHT_UDL = Node(partial(milesight.decode, milesight.DISTANCE), Device(accuracy_m=0.01, no_target=_NO_MEASUREMENT))
NODES = {
    "ldds75": _DRAGINO,
    "dds75-lb": _DRAGINO,
    "ps-lb": Node(dragino.analogue, Device(measures="current", unit="mA", accuracy_m=0.01)),
    "em500-udl": _MILESIGHT_UDL,
    "em310-udl": _MILESIGHT_UDL,
    "em500-swl": Node(
        partial(milesight.decode, milesight.DEPTH),
        Device(measures="level", unit="cm", accuracy_m=0.01, no_target=_NO_MEASUREMENT),
    ),
    "dl-mbx": Node(decentlab.distance, Device(accuracy_share=0.01, corrects_sound=True)),
}
_PS_LB_VOLTAGE = Node(partial(dragino.analogue, is_voltage=True), Device(measures="voltage", unit="V", accuracy_m=0.01))


def node_of(model: str, measures: str | None) -> Node:
    """A PS-LB has two inputs, and `measures` picks one."""
    return _PS_LB_VOLTAGE if (model, measures) == ("ps-lb", "voltage") else NODES[model]
