"""The sensors that `init` offers, by how they are connected."""

from monitor.commissioning.starter.answers import Answers, Question, plain
from monitor.decoders.devices import DEVICES, Device
from monitor.decoders.lorawan.nodes import NODES
from monitor.decoders.modbus import PROBES

CONNECTIONS = {
    "serial": "a serial line: an ultrasonic sensor on a USB adapter, or on the Pi's pins",
    "modbus": "Modbus, on RS-485 or through a gateway",
    "sdi12": "an SDI-12 adapter",
    "mqtt": "MQTT: Wi-Fi, LoRaWAN or Zigbee",
    "adc": "an analogue probe, through an ADC on this computer",
    "file": "not at all: a logger's files are imported",
}
FIRST_QUESTIONS = ("connection", "sensor")  # One of these opens the questions about a sensor.
_FIRMWARE = {"tasmota": "Tasmota firmware", "esphome": "ESPHome firmware", "zigbee2mqtt": "a device behind Zigbee2MQTT"}
# These send several measurements, each under a name.
LOGGERS = {"senml": "SenML packs", "campbell": "a Campbell logger", "dragino-nb": "a Dragino NB-IoT sensor"}


def _reach(device: Device) -> str:
    return f"ultrasonic, blind within {device.blind_zone_m * 1000:.0f} mm"


def _gives(device: Device | None) -> str:
    return f"gives a {device.measures if device and device.measures else 'distance or a level'}"


MODELS = {
    "serial": {
        **{name: _reach(device) for name, device in DEVICES.items()},
        "line": "any that prints a number or JSON on each line",
    },
    "modbus": {name: _gives(probe.device) for name, probe in PROBES.items()},
    "sdi12": {"sdi12": ""},
    "mqtt": {
        "mqtt": "any that sends a number or JSON",
        **_FIRMWARE,
        **LOGGERS,
        **dict.fromkeys(NODES, "a LoRaWAN node"),
    },
    "adc": {"adc": ""},
    "file": {"file": ""},
}
SENSORS = {model: connection for connection, models in MODELS.items() for model in models}


def ask_connection(answers: Answers) -> str:
    if "sensor" in answers.given and "connection" not in answers.given:
        model = answers.ask(Question("sensor", "The sensor", choices=plain(SENSORS)))
        answers.settle("connection", SENSORS[model])
    text = "How the sensor is connected"
    return answers.ask(Question("connection", text, "serial", choices=CONNECTIONS, unasked="serial"))


def ask_model(answers: Answers, connection: str, likely: list[str], hint: str = "") -> str:
    """`likely` are the models that fit what was heard. They differ in their blind zones, so a person must choose."""
    models = MODELS[connection]
    if len(models) == 1:
        model = next(iter(models))
        answers.take_option(Question("sensor", "", choices=models))
        return model
    intro = hint or (f"  What it sends fits: {', '.join(likely)}." if likely else "")
    default = next(iter(likely or models))
    must_type = len(likely) != 1
    return answers.ask(Question("sensor", "The sensor", default, choices=models, intro=intro, must_type=must_type))


def device_of(model: str) -> Device | None:
    if model in PROBES:
        return PROBES[model].device
    return NODES[model].device if model in NODES else DEVICES.get(model)
