"""The messages of LoRaWAN network servers."""

import base64
from collections.abc import Callable
from typing import NamedTuple

from monitor.decoders.lorawan.nodes import Node
from monitor.decoders.payload import PayloadDecoder, compile_path
from monitor.model.sample import Decoded, DecodeError, Payload


class Network(NamedTuple):
    """Where a LoRaWAN server's uplink keeps each thing, as JMESPaths."""

    uplink: str  # True of an uplink, and false of a join, a status or a test.
    data: str
    port: str
    time: str
    names: str


NETWORKS = {
    "ttn": Network(
        "uplink_message && !simulated",
        "uplink_message.frm_payload",
        "uplink_message.f_port",
        "received_at || uplink_message.received_at",
        "end_device_ids.[device_id, dev_eui]",
    ),
    "chirpstack": Network("deviceInfo && (data || object)", "data", "fPort", "time", "deviceInfo.[deviceName, devEui]"),
}


def uplinks(
    network: Network, fields: PayloadDecoder, node: Node | None, device_id: str | None
) -> Callable[[bytes], Decoded]:
    """Decodes a network server's uplinks: the raw bytes if `node` is given, or else the output of its codec."""
    is_uplink, data_in, port_in, time_in, names_in = map(compile_path, network)

    def decode(payload: bytes) -> list[Payload]:
        document = fields.document(payload)
        names = names_in(document)
        if not isinstance(names, list):
            raise DecodeError("a message that is not from this network server; check `preset` and `topic`")
        if not is_uplink(document) or (device_id and device_id.lower() not in [str(name).lower() for name in names]):
            return []
        if node is None:
            return [fields.extract(document)]
        port = port_in(document)
        text = data_in(document)
        if not port or not text:  # Only the network's own commands.
            return []
        try:
            data = base64.b64decode(text, validate=True)
        except (ValueError, TypeError):
            raise DecodeError("an uplink whose bytes are not base64") from None
        if not isinstance(port, int) or not 0 < port < 256:
            raise DecodeError("an uplink with no valid port")
        return [each._replace(time_field=each.time_field or time_in(document)) for each in node.decode(data, port)]

    return decode
