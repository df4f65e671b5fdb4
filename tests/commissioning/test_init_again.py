"""`weirmon init` on a configuration that exists, and the answers that have no default."""

import pytest

from monitor.base.errors import InputError
from monitor.config.load import load
from monitor.config.web import Address
from tests.commissioning.test_init import NOBODY, SITE, SIZES, SONAR, WEIR, interviewed, written
from tests.support.harness import free_port, station
from tests.support.recipients import mail_server

OPS = '[Notify.ops]\nurl = "${LOST}"\n\n# The weir\n'
ALARM = '\n[[stations.s.alarms]]\nname = "high"\nwhen = "level > 1 m"\nnotify = ["ops"]\n'


def urls(site):
    return {name: url.get_secret_value() for name, url in load(site.config).config.recipient_urls.items()}


@pytest.mark.filterwarnings("ignore:Requiring AUTH")
def test_a_mail_password_is_put_right_for_all_who_share_it(bench):
    port = free_port()
    server = ["--email-server", f"127.0.0.1:{port}", "--email-security", "none", "--email-user", "pi@example.org"]
    bench.command("init", *server, "--email-password", "mistyped", "--email-to", "a@example.org,b+1@example.org")
    script = [("What to change", "recipients"), ("the e-mail to a@example.org, b+1@example.org", "2")]
    script += [(text, "") for text in ("[email]", "address", "server", "[none]", "[pi@example.org]")]
    script += [("[as before]", "p@ss: 5%41"), ("sender", ""), ("test", ""), ("arrive", ""), ("arrive", "")]
    with mail_server(port, ("pi@example.org", "p@ss: 5%41")) as mails:
        shown = interviewed(bench, {}, script, adds=False)
        assert [mail["To"] for mail in mails] == ["a@example.org", "b+1@example.org"]
        assert list(urls(bench)) == ["email", "email-2"] and "mistyped" not in f"{shown}{urls(bench)}"

        change = ["--change", "recipients", "--recipient", "email", "--test-notice", "yes"]
        assert "Removing a@example.org" in bench.command("init", *change, "--email-to", "b+1@example.org")
    assert list(urls(bench)) == ["email-2"] and mails[2]["To"] == "b+1@example.org"
    assert "p@ss" not in bench.config.read_text()


def test_a_recipient_keeps_its_name_and_cannot_be_removed_while_an_alarm_names_it(bench):
    bench.config.write_text(before := OPS + station() + ALARM)
    change = ["init", "--change", "recipients", "--recipient", "ops"]
    for more, cause in (([], "--notify is needed"), (["--notify", "none"], "'ops' is not a recipient")):
        with pytest.raises(InputError, match=cause):
            bench.command(*change, *more)
    assert bench.config.read_text() == before
    bench.command(*change, "--notify-url", "json://127.0.0.1:1/a")
    bench.command("init", "--change", "recipients", "--notify-url", "json://127.0.0.1:1/b")
    assert urls(bench) == {"ops": "json://127.0.0.1:1/a", "url": "json://127.0.0.1:1/b"}
    assert "# The weir" in bench.config.read_text()


def test_the_first_live_station_of_a_site_asks_who_is_told(bench):
    shown = interviewed(
        bench,
        SITE | WEIR | SIZES | {"sensor": "file", "measures": "level", "unit": "ft", "dashboard": "none"},
        [("exactly", "0 ft")],
    )
    assert "weirmon import s FILE" in shown
    options = WEIR | SIZES | SONAR | {"station": "t", "corrects_temperature": "yes", "test_notice": "no"}
    script = [("Who is told", "url"), ("URL", "json://127.0.0.1:1/a"), ("Who else", "")]
    assert "With no zero" in interviewed(bench, options, script)
    assert list(urls(bench)) == ["url"]


@pytest.mark.parametrize(
    ("web", "port"),
    [("", 8080), ("[WEB]\nListen = 9000  # ours\n", 9000), ("[web]\n", 8080)],
)
def test_the_dashboard_is_added_or_opened_with_a_first_user(bench, web, port):
    bench.config.write_text(web + station())
    change = ["init", "--change", "dashboard", "--dashboard"]
    with pytest.raises(InputError, match="--user is needed"):
        bench.command(*change, "network")
    bench.command(*change, "network", "--user", "me", "--password", "long enough")
    found = load(bench.config).config.web
    assert (found.listen, found.users["me"].role) == (Address("0.0.0.0", port), "operator")
    assert "Nothing was changed" in bench.command(*change, "network")
    bench.command(*change, "local")
    assert load(bench.config).config.web.listen == Address("127.0.0.1", port)


def test_enter_does_not_make_a_bypass_weir_an_inflow_weir(bench):
    options = SITE | WEIR | SIZES | SONAR | NOBODY | {"kind": "separator", "nominal_flow": "NS 20"}
    interviewed(bench, options | {"corrects_temperature": "yes"}, [("this weir", ""), ("needs an answer", "2")])
    assert written(bench)["stations"]["s"]["separator"]["weir"] == "bypass"
