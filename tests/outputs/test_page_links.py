"""The link from a notice to the dashboard."""

import time
from urllib.parse import urlsplit

import pytest
from pydantic import SecretStr

from monitor.base.errors import InputError
from monitor.config import network
from monitor.config.load import load
from monitor.config.web import WebSection
from monitor.outputs.notify import delivery
from monitor.outputs.notify.mailbox import Mailbox
from monitor.outputs.notify.page_links import PageLinks
from monitor.outputs.notify.sender import Sender
from monitor.store.outbox import Notice
from tests.support.bench import T0
from tests.support.harness import FILE_SENSOR, LINEAR, free_port, station, wait_for
from tests.support.recipients import webhook
from tests.support.web import client_of

SECRET = "open sesame"
NOTICE = Notice("Title", "Body", "warning", 0, 1, station="s")


def link(told=(NOTICE,), room=1000, **keys):
    web = WebSection.model_validate({"password": SECRET} | keys)
    return PageLinks(web, ["s", "t"]).added(NOTICE, told, room).body.removeprefix("Body").strip()


def test_a_link_is_given_only_where_it_can_work(monkeypatch):
    monkeypatch.setattr(network, "addresses", lambda: ["192.168.1.20"])
    assert link(listen="0.0.0.0:81") == "http://192.168.1.20:81/stations/s"
    assert link(listen="[fd00::5]:81") == "http://[fd00::5]:81/stations/s"
    assert link(url="https://hub.example/") == "https://hub.example/stations/s"
    for other in ([NOTICE, NOTICE._replace(station="t")], [NOTICE._replace(station="gone")]):
        assert link(other, url="http://a") == "http://a/alarms"
    assert link() == link(listen="0.0.0.0:0") == link(listen="0.0.0.0:81", proxy="10.0.0.1") == ""
    assert link(listen="0.0.0.0:81", url="") == link(url="https://hub.example", room=40) == ""
    monkeypatch.setattr(network, "addresses", list)
    assert link(listen="0.0.0.0:81") == ""


def test_an_address_with_a_secret_or_a_path_is_refused_and_not_repeated(bench):
    for url in ("http://me:hush@a", "http://a/?t=hush", "http://a/hush", "hush", "http://0.0.0.0", "http://a:99999"):
        bench.configure(f'[web]\nurl = "{url}"\n{station()}')
        with pytest.raises(InputError, match=r"web\.url: must be the address that people open") as refusal:
            load(bench.config)
        assert "hush" not in str(refusal.value)


@pytest.mark.parametrize("takes_links", [True, False])
def test_a_notice_has_the_title_and_a_link_that_survives_signing_in(bench, monkeypatch, takes_links):
    monkeypatch.setattr(delivery, "FIRST_RETRY_S", 0.005)
    port, name = free_port(), "Süd 2"
    url = f"json://127.0.0.1:{port}"
    own = station(FILE_SENSOR, LINEAR, keys='overflow = true\ntitle = "Mill Lane"', name=f'"{name}"')
    bench.open(f'[web]\nurl = "http://flow.example"\npassword = "{SECRET}"\n[notify.ops]\nurl = "{url}"\n{own}')
    bench.recorder.notifier.owner = "pi"
    bench.feed((time.time() - T0, 30), name=name)
    posts = bench.enter_context(webhook(port, lambda post: 200 if takes_links or "http" not in str(post) else 400))
    config = load(bench.config).config
    mailbox, sender = Mailbox("ops", lambda: "pi", lambda: True), Sender("ops", SecretStr(url))
    thread = delivery.DeliveryThread(mailbox, sender, bench.store, "", PageLinks(config.web, config.stations))
    thread.start()
    bench.callback(thread.join)
    bench.callback(thread.stop)
    wait_for(lambda: posts)
    assert posts[0]["title"] == "WARNING: spill at Mill Lane"
    if takes_links:
        address = posts[0]["message"].splitlines()[-1]
        assert address == "http://flow.example/stations/S%C3%BCd%202"
        client, site = client_of(bench), "http://flow.example"
        form = client.get(urlsplit(address).path, base_url=site).location
        page = client.post(form, base_url=site, data={"password": SECRET}, headers={"Origin": site}).location
        assert "<h1>Mill Lane</h1>" in client.get(page, base_url=site).text
