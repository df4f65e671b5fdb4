"""The part of /api/v1 that changes the record. An action is answered with a task, which is asked for until it ends."""

from flask import Blueprint, url_for
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import NotFound, TooManyRequests

from monitor.actions.catalogue import ACTIONS, Request
from monitor.actions.runner import Busy, Task
from monitor.base.errors import suggest
from monitor.queries.records import Record
from monitor.web import parameters
from monitor.web.access import require_operator
from monitor.web.context import this_site

blueprint = Blueprint("actions", __name__, url_prefix="/api/v1")

_RETRY_S = 10


@blueprint.post("/stations/<name>/actions/<action>")
def begin(name: str, action: str) -> ResponseReturnValue:
    actor = require_operator()
    parameters.allow()
    site = this_site()
    site.require_station(name)
    if action not in ACTIONS:
        raise NotFound(f"there is no action {action[:40]!r}; {suggest(action[:40], ACTIONS)}")
    request = Request(action, name, parameters.json_body('{"dry_run": true}'), actor)
    try:
        task = site.runner.submit(request, site.config)
    except Busy as error:
        raise TooManyRequests(str(error), retry_after=_RETRY_S) from None
    record = _record(task)
    return record, 202, {"Location": record["task"]}


@blueprint.get("/tasks/<task_id>")
def task(task_id: str) -> Record:
    require_operator()
    parameters.allow()
    if found := this_site().runner.task(task_id):
        return _record(found)
    raise NotFound("weirmon no longer knows that task, as after a restart; the station's history shows what was done")


def _record(task: Task) -> Record:
    state = task.state  # Before the answer, which another thread may give at any moment.
    return {
        "task": url_for("actions.task", task_id=task.id),
        "action": task.request.action,
        "station": task.request.station,
        "by": task.request.actor.name,
        "dry_run": task.dry_run,
        "state": state,
        "progress": task.progress,
        **(task.answer or {}),
    }
