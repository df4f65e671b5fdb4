"""Who is let in."""

import pytest

from monitor.base.errors import InputError
from monitor.config.load import load
from tests.support.harness import BARE_MQTT, LINEAR, SEPARATOR, station
from tests.support.web import SAME_ORIGIN, client_of

SITE = station(BARE_MQTT, LINEAR, SEPARATOR)
TOKEN, PASSWORD = "0123456789abcdef", "zażółć gęślą"
GUARDED = f'[web]\nlisten = "0.0.0.0:8080"\npassword = "{PASSWORD}"\ntoken = "{TOKEN}"\nhosts = ["Flow.example"]\n'
BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ('listen = "0.0.0.0:8080"', "web.listen: opens the dashboard to other computers"),
        ('listen = "[::]:8080"', "web.listen: opens"),
        ('hosts = ["flow.example"]', "web.hosts: opens"),
        ('proxy = "127.0.0.1"', "web.proxy: opens"),
        ('listen = "0.0.0.0:8080"\npassword = ""', "web.password: must have from 8"),
        ('token = "hunter2hunter2"', "web.token: must have from 16"),
        ('listen = "127.0.0.1"', "web.listen: must be an IP address and a port"),
        ('listen = "127.0.0.1:80000"', "web.listen: must be"),
        (f'token = "{TOKEN}"\nhosts = ["https://flow.example"]', "is not a host name"),
    ],
)
def test_an_open_or_wrong_setting_is_refused(bench, keys, complaint):
    bench.configure(f"[web]\n{keys}\n{SITE}")
    with pytest.raises(InputError, match=complaint) as refusal:
        load(bench.config)
    assert "hunter2" not in str(refusal.value)


def test_only_the_commands_that_serve_need_the_password(bench):
    bench.configure('[web]\npassword = "${NOT_SET}"\n[mqtt]\npassword = "${NOR_THIS}"\n' + SITE)
    assert bench.ask("status")["stations"]["s"]["readings"] == 0
    with pytest.raises(InputError, match="NOT_SET"):
        load(bench.config, connects=False, serves=True)


def test_the_host_must_be_one_of_its_own(bench):
    def accepted(*hosts):
        client = client_of(bench)
        return [client.get("/api/v1/status", headers={"Host": host} | BEARER).status_code == 200 for host in hosts]

    bench.open(SITE)
    assert all(accepted("localhost:8080", "127.0.0.1", "[::1]:80", "LOCALHOST.:1"))
    assert not any(accepted("other.example", "localhost.other.example", "127.0.0.1.other.example", "192.0.2.1", "a@b"))
    for host in ("other.example", "a@b", "localhost:99999999"):
        refusal = client_of(bench).get("/", headers={"Host": host})
        assert (refusal.status_code, refusal.text[:5]) == (400, "Host:")
    bench.configure(GUARDED + SITE)
    assert accepted("flow.example", "192.0.2.1:8080", "other.example") == [True, True, False]


def test_a_change_needs_a_post_from_the_same_origin(bench):
    bench.open(SITE).series([5])
    client, url = client_of(bench), "/api/v1/alarms/1/acknowledge"
    assert client.get(url).status_code == 405
    foreign = [{"Origin": origin} for origin in ("null", "http://other.example", "http://localhost:81")]
    for headers in ({}, *foreign, foreign[1] | BEARER, SAME_ORIGIN | {"Sec-Fetch-Site": "same-site"}):
        assert client.post(url, headers=headers).status_code == 403
    assert bench.ask("alarms")[0]["acknowledged"] is None
    assert client.post(url, headers=BEARER).json["acknowledged"]


def test_everything_but_health_and_the_way_in_needs_a_secret(bench):
    client = client_of(bench.open(GUARDED + SITE))
    answered = set()
    for rule in client.application.url_map.iter_rules():
        url = rule.build(dict.fromkeys(rule.arguments, 1) | {"name": "s", "file": "style.css"}, append_unknown=False)[1]
        answer = client.open(url, method="GET" if "GET" in rule.methods else "POST", headers=SAME_ORIGIN)
        assert "script-src 'self';" in answer.headers["Content-Security-Policy"]
        if answer.status_code != 401 and not (answer.location or "").startswith("/sign-in"):
            answered.add(url)
    assert answered == {"/healthz", "/sign-in", "/static/style.css"}
    assert client.get("/metrics", headers=BEARER).status_code == 200
    assert client.get("/metrics", auth=("anyone", PASSWORD)).status_code == 200


def test_signing_in_and_out(bench):
    client = client_of(bench.open(GUARDED + SITE))

    def sign_in(password, to):
        return client.post("/sign-in", query_string={"next": to}, data={"password": password}, headers=SAME_ORIGIN)

    assert sign_in("wrong", "/").status_code == 401 and client.get("/api/v1/status").status_code == 401
    for elsewhere in ("//other.example", "https://other.example", "/\\other.example", "/\t/other.example"):
        assert sign_in(PASSWORD, elsewhere).location in ("/", None)
    answer = sign_in(PASSWORD, "/alarms?page=2")
    assert answer.location == "/alarms?page=2" and "HttpOnly" in answer.headers["Set-Cookie"]
    assert client.get("/api/v1/status").status_code == 200
    client.post("/sign-out", headers=SAME_ORIGIN)
    assert client.get("/api/v1/status").status_code == 401


def test_wrong_secrets_are_slowed_for_that_client_alone(bench, clock):
    client = client_of(bench.open(GUARDED + SITE))

    def attempt(secret, address="192.0.2.1"):
        headers = {"Authorization": f"Bearer {secret}"}
        answer = client.get("/api/v1/status", headers=headers, environ_base={"REMOTE_ADDR": address})
        return answer.status_code, answer.headers.get("Retry-After")

    assert [attempt("wrong") for _ in range(4)] == [(401, None)] * 3 + [(429, "2")]
    assert (attempt(TOKEN), attempt(TOKEN, "192.0.2.2")) == ((429, "2"), (200, None))
    clock["s"] = 2
    assert [attempt(TOKEN), attempt("wrong"), attempt("wrong")] == [(200, None), (401, None), (429, "4")]
    assert [attempt("wrong", f"2001:db8::{n}")[0] for n in range(4)] == [401, 401, 401, 429]


def test_a_secret_need_not_be_ascii_and_a_garbled_one_is_only_wrong(bench):
    client = client_of(bench.open(GUARDED + SITE))
    for sent, status in ((f"Bearer {PASSWORD}", 200), ("Basic é", 401)):
        assert client.get("/metrics", headers={"Authorization": sent.encode().decode("latin-1")}).status_code == status
