"""Named users: what each may do, and how long a sign-in lasts."""

import pytest

from tests.support.harness import BARE_MQTT, LINEAR, SEPARATOR, station
from tests.support.web import OPERATOR, VIEWER, signed_in

SITE = station(BARE_MQTT, LINEAR, SEPARATOR)


@pytest.mark.parametrize(("role", "name", "status"), [("operator", OPERATOR, 200), ("viewer", VIEWER, 403)])
def test_only_an_operator_is_offered_the_forms(bench, role, name, status):
    bench.open(SITE).series([5])
    client = signed_in(bench, role)
    page = client.get("/alarms").text
    assert f"Signed in as <strong>{name}</strong>" in page
    assert ("/alarms/acknowledge" in page) == (role == "operator")
    assert client.post("/api/v1/alarms/1/acknowledge").status_code == status
