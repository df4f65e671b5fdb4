"""Named users: what each may do, and how long a sign-in lasts."""

import base64
import errno
import hashlib
import os
import re
import threading
import unicodedata
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from monitor.base.errors import InputError
from monitor.config.load import load
from monitor.web import session_key
from monitor.web.app import dashboard
from tests.support.harness import BARE_MQTT, LINEAR, SEPARATOR, station
from tests.support.web import OPERATOR, SAME_ORIGIN, USER_PASSWORD, USERS, VIEWER, client_of, sign_in, signed_in

SITE = station(BARE_MQTT, LINEAR, SEPARATOR)
SHARED, TOKEN = "the shared one", "0123456789abcdef"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
# RFC 7914's third test vector.
RFC_PASSWORD = "pleaseletmein"
RFC_HASH = (
    "scrypt:16384:8:1$SodiumChloride$7023bdcb3afd7348461c06cd81fd38ebfda8fbba904f8e3ea9b543f6545da1f2"
    "d5432955613f0fcf62d49705242a9af9e61e85dc0d651e40dfcf017b45575887"
)
HASHED = f'[web.users.ann]\npassword = "{RFC_HASH}"\n'


@pytest.fixture
def hashes(monkeypatch):
    """The cost of each hash that is worked out."""
    costs, scrypt = [], hashlib.scrypt
    monkeypatch.setattr(hashlib, "scrypt", lambda *args, **keys: costs.append(keys["n"]) or scrypt(*args, **keys))
    return costs


def who(client):
    """The name and the role at the foot of a page, or the status of the refusal."""
    page = client.get("/alarms")
    named = re.search(r"Signed in as <strong>(.*)</strong>, an? (\w+)", page.text)
    return named.groups() if named else page.status_code


def after(bench, client, restart=True):
    """The same browser, at a new application."""
    if restart:
        session_key._in_use.clear()
    later = client_of(bench)
    later.set_cookie("weirmon80", client.get_cookie("weirmon80").value)
    return later


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        *(
            (f'password = "{damaged}"', "ann.password: is a damaged hash")
            for damaged in (
                *(RFC_HASH[:-1], RFC_HASH[1:], RFC_HASH[-128:], f" {RFC_HASH}", RFC_HASH.upper(), "scrypt:16384:8:1"),
                *("pbkdf2:sha256:600000$salt$ab", "$2b$12$hunter2hunter2"),
            )
        ),
        (f'password = "{RFC_HASH.replace("16384", "1048576")}"', "ann.password: is a hash whose cost"),
        (f'password = "{RFC_HASH.replace(":8:1", ":8:9999")}"', "ann.password: is a hash whose cost"),
        ('password = "hunter2"', "ann.password: must have from 8"),
        ('role = "viewer"', "ann.password: is missing"),
        ('token = "sha256:hunter2hunter2"', "ann.token: is a damaged hash"),
        (f'token = "{TOKEN}"\nrole = "admin"', "ann.role: 'admin' is not known"),
        (f'token = "{TOKEN}"\n[web.users.ANN]\ntoken = "{TOKEN}2"', "are one name"),
        (f'token = "{TOKEN}"\n[web.users.bob]\ntoken = "{TOKEN}"', "token of bob is also a secret of ann"),
        (f'token = "{TOKEN}"\n[web.users."a:b"]\ntoken = "{TOKEN}2"', "cannot be a user's name"),
        (f'token = "{TOKEN}"\n[web.users.Somebody]\ntoken = "{TOKEN}2"', "a person with no name"),
    ],
    ids=lambda text: text[:24],
)
def test_a_faulty_user_is_refused_without_showing_the_secret(site, keys, complaint):
    site.configure(f"[web.users.ann]\n{keys}\n{SITE}")
    with pytest.raises(InputError, match=complaint) as refusal:
        load(site.config)
    assert not re.search(f"hunter2|Sodium|{TOKEN}", str(refusal.value))


def test_only_an_operator_acknowledges_and_does_so_by_name(bench):
    bench.open(SITE).series([5])
    viewer, operator = signed_in(bench, "viewer"), signed_in(bench)
    assert (who(viewer), who(operator)) == ((VIEWER, "viewer"), (OPERATOR, "operator"))
    assert ["/alarms/acknowledge" in each.get("/alarms").text for each in (viewer, operator)] == [False, True]
    assert operator.post("/api/v1/alarms/1/acknowledge").json["acknowledged_by"] == OPERATOR
    assert f"by {OPERATOR}" in viewer.get("/alarms").text
    assert [(line["by"], line["via"]) for line in bench.ask("log", "s") if line["action"] == "ack"] == [
        (OPERATOR, "the dashboard")
    ]


def test_every_change_is_refused_to_a_viewer_and_to_another_origin(bench):
    bench.open(f'[web]\ntoken = "{TOKEN}"\n{SITE}').series([5])
    viewer, operator = signed_in(bench, "viewer"), signed_in(bench)
    program = viewer.application.test_client()
    open_to = defaultdict(set)
    for rule in viewer.application.url_map.iter_rules():
        url = re.sub(r"<[^>]*>", lambda part: "7" if part[0].startswith("<int") else "s", rule.rule)
        for method in rule.methods - {"GET", "HEAD", "OPTIONS"}:
            assert operator.open(url, method=method, headers={"Origin": "http://other.example"}).status_code == 403
            if url != "/sign-out" and viewer.open(url, method=method).status_code != 403:
                open_to["viewer"].add(url)
            if program.open(url, method=method, headers=BEARER).status_code != 403:
                open_to["shared"].add(url)
    assert open_to["viewer"] == {"/sign-in"}
    assert open_to["shared"] == {"/sign-in", "/sign-out", "/alarms/acknowledge", "/api/v1/alarms/7/acknowledge"}
    assert viewer.post("/sign-out").status_code == 303 and who(viewer) == 303


def test_a_view_that_forgets_to_ask_still_needs_an_operator(bench):
    client = client_of(bench.open(SITE))
    client.application.add_url_rule("/api/forgetful", view_func=lambda: "done", methods=["POST"])
    refusal = client.post("/api/forgetful", headers=SAME_ORIGIN)
    assert refusal.status_code == 403 and "weirmon user add NAME --role operator" in refusal.json["error"]


def test_each_secret_has_its_own_rights(bench, monkeypatch):
    monkeypatch.setenv("HERS", "crème brûlée")
    hashed = hashlib.sha256(TOKEN.encode()).hexdigest()
    users = f'[web.users."Zoë O\'Neill"]\npassword = "${{HERS}}"\nrole = "Operator"\ntoken = "sha256:{hashed}"\n'
    bench.open(f'[web]\npassword = "{SHARED}"\n{users}{USERS}{SITE}').series([5])
    client = client_of(bench)

    def acknowledge(**credentials):
        return client.post("/api/v1/alarms/2/acknowledge", **{"headers": SAME_ORIGIN} | credentials).status_code

    assert acknowledge(headers=BEARER) == acknowledge(auth=("zoë o'neill", "crème brûlée")) == 404  # No such alarm.
    assert acknowledge(auth=(VIEWER, USER_PASSWORD)) == 403
    assert acknowledge(headers={"Authorization": f"Bearer sha256:{hashed}"}) == 401
    assert acknowledge(auth=(VIEWER, "crème brûlée")) == 401
    sign_in(client, *(unicodedata.normalize("NFD", text) for text in ("ZOË  o’neill ", "crème brûlée")))
    assert who(client) == ("Zoë O&#39;Neill", "operator")
    for name in ("", VIEWER):
        assert sign_in(client, name, SHARED).status_code == 303 and who(client) == 200
    assert client.post("/api/v1/alarms/1/acknowledge", headers=SAME_ORIGIN).json["acknowledged_by"] is None


def test_any_wrong_name_costs_one_hash_until_the_throttle_acts_and_a_right_password_only_one(bench, hashes, clock):
    client = client_of(bench.open(f'[web]\nlisten = "0.0.0.0:8080"\n{HASHED}{USERS}{SITE}'))
    assert [client.get("/metrics", auth=("Ann", RFC_PASSWORD)).status_code for _ in range(3)] == [200] * 3
    assert hashes == [16384]
    for count, name in enumerate(("ann", "nobody", VIEWER), 2):
        refusal = sign_in(client, name, RFC_HASH)
        assert (refusal.status_code, len(hashes)) == (401, count) and "name or password is wrong" in refusal.text
    assert (sign_in(client, "ann", "guess").status_code, len(hashes)) == (429, 4)


def test_pages_are_served_while_passwords_are_hashed(bench, monkeypatch):
    hashing, finish = threading.Event(), threading.Event()
    monkeypatch.setattr(hashlib, "scrypt", lambda *_, **__: (hashing.set(), finish.wait(60), b"wrong")[2])
    bench.open(f'[web]\nlisten = "127.0.0.1:0"\ntoken = "{TOKEN}"\n{HASHED}{SITE}')

    def status(method, url, **options):
        with requests.Session() as session:
            session.trust_env = False
            return session.request(method, url, timeout=30, **options).status_code

    with dashboard(load(bench.config).config, bench.config, lambda: True) as url, ThreadPoolExecutor() as pool:
        form = {"data": {"user": "ann", "password": "guess"}, "headers": {"Origin": url.rstrip("/")}}
        for method, path, options in (("POST", "sign-in", form), ("GET", "api/v1/status", {"auth": ("ann", "guess")})):
            hashing.clear()
            finish.clear()
            slow = pool.submit(status, method, url + path, **options)
            try:
                assert hashing.wait(30) and status("GET", f"{url}api/v1/status", headers=BEARER) == 200
            finally:
                finish.set()
            assert slow.result() == 401


def test_a_sign_in_outlasts_a_restart_and_ends_only_with_its_own_password(bench):
    bench.open(f'[web]\npassword = "{SHARED}"\n{USERS}{SITE}')
    browsers = [client_of(bench) for _ in range(3)]
    for browser, credentials in zip(browsers, ([OPERATOR], [VIEWER], ["", SHARED]), strict=True):
        sign_in(browser, *credentials)

    def everybody(web):
        bench.configure(web + SITE)
        later = after(bench, browsers[0])
        found = []
        for browser in browsers:
            later.set_cookie("weirmon80", browser.get_cookie("weirmon80").value)
            found.append(who(later))
        return found

    changed = USERS.replace(USER_PASSWORD, "another one", 1).replace('"viewer"', '"operator"')
    assert everybody(f'[web]\npassword = "{SHARED}"\n{changed}') == [303, (VIEWER, "operator"), 200]
    without_viewer = USERS.replace(VIEWER, "Other")
    assert everybody(f'[web]\npassword = "{SHARED}!"\n{without_viewer}') == [(OPERATOR, "operator"), 303, 303]


def test_the_key_is_private_and_in_no_backup_and_without_it_a_cookie_is_worthless(bench):
    client = client_of(bench.open(USERS + SITE))
    sign_in(client, VIEWER)
    path = bench.folder / session_key.FILE_NAME
    key = path.read_bytes()
    assert (len(key), path.stat().st_mode & 0o777) == (32, 0o600)
    bench.command("backup", bench.folder / "copy.db", "--with-config")
    assert (bench.folder / "copy.config.zip").stat().st_mode & 0o777 == 0o600
    assert [each for each in bench.folder.iterdir() if each.is_file() and key in each.read_bytes()] == [path]

    def content(browser):
        return base64.urlsafe_b64decode(browser.get_cookie("weirmon80").value.lstrip(".").split(".")[0] + "==")

    path.write_bytes(b"")  # As a power cut can leave it.
    later = after(bench, client)
    assert who(later) == 303
    sign_in(later, VIEWER)
    assert content(later) != content(client) and len(path.read_bytes()) == 32


def test_on_a_full_disk_a_sign_in_lasts_through_a_reload_and_is_kept_once_there_is_room(bench, monkeypatch, caplog):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    bench.open(USERS + SITE)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        client = client_of(bench)
        sign_in(client, VIEWER)
        assert who(after(bench, client, restart=False)) == (VIEWER, "viewer")
    assert "sign-ins will end at the next restart" in caplog.text
    assert not list(bench.folder.glob(f"{session_key.FILE_NAME}*"))
    sign_in(client.application.test_client(), OPERATOR)
    assert who(after(bench, client)) == (VIEWER, "viewer")
