"""The messages of LoRaWAN network servers: whose uplink each is, and where its bytes and its time are."""

import base64
from collections.abc import Collection
from typing import Any, NamedTuple

from monitor.decoders.lorawan.codec import CodecOutput
from monitor.decoders.lorawan.nodes import Node
from monitor.decoders.lorawan.times import dated, uplink_time
from monitor.decoders.payload import PayloadDecoder, compile_path
from monitor.model.sample import Absent, Decoded, DecodeError, NotOurs, PassedOver, Payload

MAX_UPLINK_BYTES = 255  # A LoRa frame holds no more.
_NO_DATA = PassedOver("an uplink with only the network's own commands")


class Network(NamedTuple):
    """Where a server's message keeps each thing, as JMESPaths."""

    uplink: str  # True of an uplink, and false of a join, a status or a test.
    data: str
    port: str
    time: str
    server_times: str  # A list, where `time` may be a gateway's.
    names: str  # The device's name and its EUI.
    application: str


NETWORKS = {
    "ttn": Network(
        uplink="uplink_message && !simulated",
        data="uplink_message.frm_payload",
        port="uplink_message.f_port",
        time="received_at || uplink_message.received_at",
        server_times="`[]`",
        names="end_device_ids.[device_id, dev_eui]",
        application="end_device_ids.application_ids.application_id",
    ),
    "chirpstack": Network(
        uplink="deviceInfo && (data || object)",
        data="data",
        port="fPort",
        time="time",
        server_times="rxInfo[].nsTime",
        names="deviceInfo.[deviceName, devEui]",
        application="deviceInfo.applicationId",
    ),
}


class OneDevice:
    """Keeps a second device out of a station's record.

    `words` are those of the station's keys that may name its device. A device that they name may be replaced.
    """

    def __init__(self, words: Collection[str]) -> None:
        self._words = {word.lower() for word in words}
        self._first: tuple[str, ...] | None = None
        self._has_had_two = False

    def check(self, application: str, name: str, eui: str) -> None:
        """Once two have sent readings, neither is taken: the first to be heard need not be the station's own."""
        if eui in self._words:
            return
        # A name is unique only within its application.
        device = (application, name) if name in self._words else (eui or f"{application}/{name}",)
        self._first = self._first or device
        self._has_had_two |= device != self._first
        if self._has_had_two:
            raise DecodeError(
                "two devices send readings on this topic, so neither is recorded; set `device_id` to the station's EUI"
            )


class Uplinks:
    """Decodes a server's messages for one station: by a model's raw bytes, or by the output of the server's codec."""

    def __init__(
        self, network: Network, reader: Node | CodecOutput, device_id: str | None, words: Collection[str]
    ) -> None:
        self._paths = {name: compile_path(path) for name, path in network._asdict().items()}
        self._reader = reader
        self._device_id = device_id.lower() if device_id else None
        self._one_device = OneDevice(words)

    def __call__(self, payload: bytes) -> Decoded:
        document = PayloadDecoder.document(payload)
        names = self._paths["names"](document)
        if not isinstance(names, list):
            raise DecodeError("a message that is not from this network server; check `preset` and `topic`")
        name, eui = (str(each or "").lower() for each in names)
        if self._device_id not in (None, name, eui):
            return [NotOurs("a message from another device than `device_id`")]
        if not self._paths["uplink"](document):
            return [PassedOver("a join, a status, a simulated uplink or another message that is no measurement")]
        if isinstance(self._reader, Node):
            decoded = self._from_bytes(self._reader, document)
        else:
            decoded = self._from_codec(self._reader, document)
        if any(isinstance(each, Payload) for each in decoded):
            self._one_device.check(str(self._paths["application"](document)), name, eui)
        return decoded

    def _dated(self, decoded: Decoded, document: Any) -> Decoded:
        return dated(decoded, uplink_time(self._paths["time"](document), self._paths["server_times"](document)))

    def _from_bytes(self, node: Node, document: Any) -> Decoded:
        port = self._paths["port"](document)
        text = self._paths["data"](document)
        if not port or not text:
            return [_NO_DATA]
        try:
            data = base64.b64decode(text, validate=True)
        except (ValueError, TypeError):
            raise DecodeError("an uplink whose bytes are not base64") from None
        if len(data) > MAX_UPLINK_BYTES:
            raise DecodeError(f"an uplink over the limit of {MAX_UPLINK_BYTES} bytes")
        if not isinstance(port, int) or not 0 < port < 256:
            raise DecodeError("an uplink with no valid port")
        return self._dated(node.decode(data, port), document)

    def _from_codec(self, codec: CodecOutput, document: Any) -> Decoded:
        try:
            if listed := codec.read_list(document):
                return listed
            found = codec.read(document)
        except Absent:
            if self._paths["port"](document):
                raise
            return [_NO_DATA]
        if found.time_field not in (None, self._paths["time"](document)):  # The `time` key names another field.
            return [found]
        return self._dated([found._replace(time_field=None)], document)
