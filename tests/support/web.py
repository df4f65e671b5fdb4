"""The dashboard's application on a bench's store, called in this process."""

import re
import tomllib
from contextlib import closing
from html import unescape

from monitor.config.load import load
from monitor.config.web import WebSection
from monitor.web.app import create_app
from monitor.web.context import Site

SAME_ORIGIN = {"Origin": "http://localhost"}
OPERATOR, VIEWER = "Zoë Operator", "Vic Viewer"
USER_PASSWORD = "staff gauge 42"
# For a test that needs the users in its file, such as one with a real daemon.
USERS = "".join(
    f'[web.users."{name}"]\nrole = "{role}"\npassword = "{USER_PASSWORD}"\n'
    for name, role in ((OPERATOR, "operator"), (VIEWER, "viewer"))
)


def client_of(bench, is_logging=lambda: True):
    return _client(bench, load(bench.config).config, is_logging)


def signed_in(bench, role="operator"):
    """A client of OPERATOR or VIEWER that sends its own Origin. The bench's file need not have those users."""
    config = load(bench.config).config
    users = WebSection.model_validate(tomllib.loads(USERS)["web"]).users
    section = (config.web or WebSection()).model_copy(update={"users": users})
    client = _client(bench, config.model_copy(update={"web": section}), lambda: True)
    client.environ_base["HTTP_ORIGIN"] = SAME_ORIGIN["Origin"]
    assert sign_in(client, {"operator": OPERATOR, "viewer": VIEWER}[role]).status_code == 303
    return client


def sign_in(client, name, password=USER_PASSWORD):
    return client.post("/sign-in", data={"user": name, "password": password}, headers=SAME_ORIGIN)


def _client(bench, config, is_logging):
    site = bench.enter_context(closing(Site(config, bench.config, config.web or WebSection(), is_logging)))
    return create_app(site).test_client()


def words(html):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", html)).split())


def listed(client, query=""):
    rows = re.findall(r'<li id="station-([^"]+)".*?class="badge[^>]*>(.*?)</span>', client.get(f"/{query}").text, re.S)
    return [(name, words(badge)) for name, badge in rows]


def every_page(client, url, key):
    pages = []
    while url:
        answer = client.get(url).json
        pages.append(answer[key])
        url = answer["next"]
    return pages
