"""The questions about the MQTT broker, and the login to one that the installer has set up."""

import re
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit, urlunsplit

from monitor.base.errors import InputError
from monitor.commissioning.starter.answers import Answers, Question
from monitor.commissioning.starter.draft import Draft, line
from monitor.config import edit, network
from monitor.config.document import expand
from monitor.config.load import load, load_mqtt
from monitor.config.site import Broker, MqttSection, parse_broker

_LOCAL_URL = "mqtt://localhost:1883"
_INSTALLERS_LOGIN = {"username": "weirmon", "password": "${MQTT_PASSWORD}"}


def _is_local(broker: Broker) -> bool:
    return broker.host in ("localhost", "127.0.0.1", "::1") and broker.port == 1883


def ask(answers: Answers, draft: Draft) -> tuple[Draft, dict[str, str] | None]:
    """The draft with a table for the broker, and that table's keys. They are None if the file has its broker."""
    if _has_broker(draft):
        return draft, None
    url = _with_scheme(answers.ask(Question("broker", "The MQTT broker", _LOCAL_URL, _check_url)))
    keys = {"url": url}
    broker = None if "${" in url else parse_broker(url)
    user = None
    password = None
    if broker and broker.password and "broker" not in answers.given:
        parts = urlsplit(url)
        keys["url"] = urlunsplit(parts._replace(netloc=parts.netloc.rpartition("@")[2]))
        user = broker.username
        password = broker.password.get_secret_value()
    elif broker and broker.password:
        answers.tell("The password in --broker stays in the file. --broker-user and --broker-password keep it out.")
    elif broker and _is_local(broker) and _has_installers_login(draft) and "broker_user" not in answers.given:
        keys |= _INSTALLERS_LOGIN
    else:
        user, password = _ask_login(answers, draft)
    if user:
        keys["username"] = user
    if password:
        draft, keys["password"] = draft.keeping_secret("BROKER_PASSWORD", password)
    example = [] if len(keys) > 1 else [f"# {line(*each)}" for each in _INSTALLERS_LOGIN.items()]
    return draft.adding(["[mqtt]", *(line(*each) for each in keys.items()), *example]), keys


def section(draft: Draft, keys: dict[str, str] | None) -> MqttSection:
    if keys is None:
        return load_mqtt(draft.path, None)
    table = expand(keys, ("mqtt",), draft.variables)
    parse_broker(table["url"])  # With ${NAME} in it, it was not checked when it was given.
    return MqttSection.model_validate(table)


def sensors_login(draft: Draft) -> str | None:
    """What to type into a sensor, if the installer has set up a broker."""
    if _has_installers_login(draft):
        with suppress(OSError):
            password = draft.path.with_name("sensor-password").read_text().strip()
            host = next(iter(network.addresses()), "this computer")
            return f"To use this computer's broker, a sensor sends to {host}:1883 as 'sensor', password {password}"
    return None


def add_installers_login(path: Path) -> bool:
    """Give the login to a configuration that uses this computer's broker without one. Returns whether it did."""
    draft = Draft(path, load(path, connects=False).config)
    broker = load_mqtt(path, None).broker
    is_due = _has_broker(draft) and _is_local(broker) and not broker.username
    if is_due:
        edit.set_broker_keys(path, _INSTALLERS_LOGIN)
    return is_due


def _has_broker(draft: Draft) -> bool:
    """A file that uses MQTT and names no broker has the one on this computer."""
    return bool(draft.existing and (draft.existing.uses_mqtt or draft.existing.publish or draft.own_heading("mqtt")))


def _has_installers_login(draft: Draft) -> bool:
    return draft.is_for_service and draft.variables.get("MQTT_PASSWORD") is not None


def _with_scheme(typed: str) -> str:
    """A host alone will do."""
    if not re.fullmatch(r"[\w.-]+(:[0-9]+)?", typed):
        return typed
    return f"mqtts://{typed}" if typed.endswith(":8883") else f"mqtt://{typed}"


def _check_url(typed: str) -> None:
    if "${" not in typed:
        broker = parse_broker(_with_scheme(typed))
        if broker.password and not broker.username:
            raise InputError("has a password and no user name")


def _ask_login(answers: Answers, draft: Draft) -> tuple[str | None, str | None]:
    user = answers.ask(Question("broker_user", "The user name there; else none", "none", unasked="none"))
    if user == "none":
        return None, None
    password = answers.ask(Question("broker_password", "Its password", check=draft.secret_from, is_secret=True))
    return user, draft.secret_from(password)
