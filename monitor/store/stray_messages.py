"""The count of messages that came on a topic which no station reads."""

import json

from sqlalchemy import Connection

from monitor.store import properties
from monitor.store.engine import driver
from monitor.store.stations import Problem

# In place of a station's name, for a problem that belongs to none.
NO_STATION = ""
_PROPERTY = "stray_messages"


def read(connection: Connection) -> Problem | None:
    stored = properties.get(connection, _PROPERTY)
    return Problem(*json.loads(stored)) if stored else None


def count(connection: Connection, problem: Problem) -> None:
    driver.lock(connection, _PROPERTY)
    if earlier := read(connection):
        problem = problem._replace(occurrences=earlier.occurrences + problem.occurrences)
    properties.put(connection, _PROPERTY, json.dumps(problem))
