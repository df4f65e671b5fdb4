"""A secret from the environment reaches its server whole, from any part of a URL."""

from datetime import UTC
from urllib.parse import parse_qs, unquote, urlsplit

import pytest
from pydantic import SecretStr

from monitor.alerting.messages import trial_notice
from monitor.base.errors import InputError
from monitor.config.load import load
from monitor.config.urls import with_variables
from monitor.outputs.notify.sender import Sender
from monitor.outputs.schedule.heartbeat import Heartbeat
from tests.support.harness import free_port, station
from tests.support.recipients import mail_server, webhook

AWKWARD = "p:s@s/w?o#r%d&x=1+2 3;[ż]é"
SECRETS = [AWKWARD, "p:ss", "100%", "5%ab", "a/b%20c"]
NOTICE = trial_notice("Depot", UTC)


@pytest.fixture
def configured(tmp_path, monkeypatch):
    def loaded(text, secret):
        monkeypatch.setenv("SECRET", secret)
        (tmp_path / "weirmon.toml").write_text(station() + text, encoding="utf-8")
        return load(tmp_path / "weirmon.toml").config

    return loaded


@pytest.mark.filterwarnings("ignore:Requiring AUTH", "ignore:Session.login_data")
@pytest.mark.parametrize(
    ("url", "secret", "password"),
    [
        ("pi:${SECRET}@HOST?", AWKWARD, AWKWARD),
        ("HOST?user=pi&pass=${SECRET}&", AWKWARD, AWKWARD),
        ("${SECRET}@HOST?retry=2&", "pi:p:ss", "p:ss"),
        ("pi:${SECRET}@HOST?", "p%3As%25s", "p:s%s"),
        ("pi:p:s@s@HOST?", "", "p:s@s"),
    ],
)
def test_a_mail_server_is_given_the_whole_password(configured, url, secret, password):
    port = free_port()
    url = f"mailto://{url}from=pi@example.org&to=ops@example.org".replace("HOST", f"127.0.0.1:{port}")
    config = configured(f'[notify.ops]\nurl = "{url}"', secret)
    with mail_server(port, ("pi", password)) as received:
        assert Sender("ops", config.recipient_urls["ops"]).send(NOTICE) is None
    assert [mail["To"] for mail in received] == ["ops@example.org"]


def test_a_webhook_and_a_watchdog_are_given_the_whole_secret(configured):
    port = free_port()
    address = f"pi:${{SECRET}}@127.0.0.1:{port}"
    text = (
        f'[notify.ops]\nurl = "json://{address}"\n[schedule]\nheartbeat = "http://{address}/${{SECRET}}?k=${{SECRET}}"'
    )
    with webhook(port) as received:
        for secret in SECRETS:
            config = configured(text, secret)
            assert Sender("ops", config.recipient_urls["ops"]).send(NOTICE) is None
            Heartbeat(config.schedule.heartbeat, lambda: True).send()
            notice, ping = received[-2:]
            assert notice["login"] == ping["login"] == f"pi:{secret}"
            if secret != "a/b%20c":  # Outside a login, that is a path which is escaped already.
                called = urlsplit(ping["path"])
                assert (unquote(called.path), parse_qs(called.query)) == (f"/{secret}", {"k": [secret]})


@pytest.mark.parametrize("secret", SECRETS)
def test_the_store_and_the_broker_are_given_the_whole_password_and_do_not_show_it(configured, secret):
    text = '[store]\nurl = "postgresql://pi:${SECRET}@db/flows"\n[mqtt]\nurl = "mqtt://pi:${SECRET}@broker"'
    config = configured(text, secret)
    assert config.store.url.secrets["password"] == config.mqtt.broker.password.get_secret_value() == secret
    assert (str(config.store.url), str(config.mqtt.broker)) == ("postgresql://pi@db/flows", "broker:1883")


@pytest.mark.parametrize(
    ("template", "value"),
    [
        ("${V}", "mailtos://pi:p%40ss@example.org?to=a@example.org&mode=ssl"),
        ("${V}/depot", "ntfys://ntfy.example.org"),
        ("mqtt://pi:secret@${V}", "[::1]:1883"),
        ("tgram://${V}/42", "123456:AbC-d_e"),
        ("slack://${V}", "T1/B2/c3/#ops"),
        ("sns://key/${V}/eu-west-1/topic", "a+b/c="),
        ("https://example.org/${V}", "ping/abc?create=1&x=2"),
        ("mailto://example.org?${V}", "to=a@example.org&mode=ssl"),
        ("mailto://example.org?to=${V}", "a@example.org&mode=ssl"),
        ("mailto://${V}&to=a@example.org", "example.org?mode=ssl"),
        ("sqlite:///${V}/weirmon.db", "/srv/100% żółć"),
    ],
)
def test_a_variable_that_holds_more_than_one_value_is_left_as_it_is(template, value):
    assert with_variables(template, {"V": value}.get) == template.replace("${V}", value)


def test_retries_do_not_hide_a_second_address():
    with pytest.raises(InputError, match="several addresses") as refusal:
        Sender("ops", SecretStr("mailto://pi:hunter2@example.org?to=a@example.org,b@example.org&retry=2"))
    assert "hunter2" not in str(refusal.value)
