"""Home Assistant's MQTT discovery: a device for each station."""

import json
from collections.abc import Iterator

from monitor import __version__
from monitor.model.station import Station, StationKind
from monitor.outputs.publish.payloads import digest, slug, station_topic, status_topic
from monitor.queries.records import Record


def _measurement(name: str, field: str, factor: float, device_class: str, unit: str) -> Record:
    # Home Assistant shows the text None as unknown.
    value = f"value_json.{field}"
    return {
        "name": name,
        "device_class": device_class,
        "state_class": "measurement",
        "unit_of_measurement": unit,
        "value_template": f"{{{{ None if value_json.stale or {value} is none else ({value} * {factor}) | round(4) }}}}",
    }


def _volume(name: str, period: str) -> Record:
    # Not total_increasing: a correction can lower it, and that would be read as a new meter.
    return {
        "name": name,
        "device_class": "water",
        "state_class": "total",
        "unit_of_measurement": "m³",
        "suggested_display_precision": 3,
        "value_template": f"{{{{ value_json.{period}.volume_m3 }}}}",
    }


def _entities(station: Station) -> Iterator[tuple[str, str, str, Record]]:
    """For each entity: its component, its id, the last level of its state's topic, and its settings."""
    if station.kind is StationKind.BAROMETER:
        pressure = _measurement("Air pressure", "barometer_pa", 0.01, "atmospheric_pressure", "hPa")
        yield "sensor", "pressure", "reading", pressure
    elif station.kind is StationKind.THERMOMETER:
        temperature = _measurement("Air temperature", "temperature_c", 1, "temperature", "°C")
        yield "sensor", "temperature", "reading", temperature
    else:
        yield "sensor", "level", "reading", _measurement("Level", "level_m", 1000, "distance", "mm")
    if station.kind is StationKind.FLOW:
        # Older versions of Home Assistant refuse L/s and m³/s for this class.
        for key, name in (("flow", "Flow"), ("flow_uncertainty", "Flow uncertainty")):
            yield "sensor", key, "reading", _measurement(name, f"{key}_m3s", 3600, "volume_flow_rate", "m³/h")
        midnight = {"last_reset_value_template": "{{ value_json.today.start }}"}
        yield "sensor", "volume_today", "totals", _volume("Volume today", "today") | midnight
        yield "sensor", "volume", "totals", _volume("Volume", "all")
    for rule in station.rules:
        template = f"{{{{ 'ON' if value_json[{json.dumps(rule.name, ensure_ascii=False)}] else 'OFF' }}}}"
        settings = {"name": rule.name, "device_class": "problem", "value_template": template}
        yield "binary_sensor", f"alarm_{slug(rule.name)}", "alarms", settings


def entity_ids(station: Station) -> list[tuple[str, str]]:
    return [(component, key) for component, key, *_ in _entities(station)]


def _node(prefix: str, station: str) -> str:
    return f"weirmon-{digest(prefix, station)}"


def config_topic(prefix: str, station: str, component: str, key: str) -> str:
    return f"homeassistant/{component}/{_node(prefix, station)}/{key}/config"


def announcements(prefix: str, station: Station) -> Iterator[tuple[str, Record]]:
    """The topic and the payload that announce each of a station's entities."""
    node = _node(prefix, station.name)
    device = {"identifiers": [node], "name": station.name, "model": "weirmon", "sw_version": __version__}
    for component, key, leaf, settings in _entities(station):
        common = {
            "unique_id": f"{node}_{key}",
            "state_topic": station_topic(prefix, station.name, leaf),
            "availability_topic": status_topic(prefix),
            "device": device,
        }
        yield config_topic(prefix, station.name, component, key), settings | common
