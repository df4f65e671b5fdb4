"""Carries out the dashboard's actions."""

from monitor.actions.catalogue import Request, answer
from monitor.config.load import load
from monitor.model.actor import Actor
from tests.support.harness import wait_for

ACTOR = Actor("operator", "the dashboard")


def act(bench, action, station="s", **parameters):
    """In this process, which saves a second. Write `from_` for `from`."""
    named = {name.rstrip("_"): value for name, value in parameters.items()}
    return answer(Request(action, station, named, ACTOR), load(bench.config).config)


def finished(client, begun):
    """The task of an answer of the API, once it has ended."""
    assert begun.status_code == 202, begun.text
    wait_for(lambda: client.get(begun.location).json["state"] in ("done", "failed"))
    return client.get(begun.location).json
