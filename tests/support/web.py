"""The dashboard's application on a bench's store, called in this process."""

from contextlib import closing

from monitor.config.load import load
from monitor.config.web import WebSection
from monitor.web.app import create_app
from monitor.web.context import Site

SAME_ORIGIN = {"Origin": "http://localhost"}


def client_of(bench, is_logging=lambda: True):
    config = load(bench.config).config
    site = bench.enter_context(closing(Site(config, bench.config, config.web or WebSection(), is_logging)))
    return create_app(site).test_client()


def every_page(client, url, key):
    pages = []
    while url:
        answer = client.get(url).json
        pages.append(answer[key])
        url = answer["next"]
    return pages
