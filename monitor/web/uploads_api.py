"""The part of /api/v1 that takes in a file, in pieces, for the action `import`."""

from flask import Blueprint, request, url_for
from flask.typing import ResponseReturnValue

from monitor.actions import uploads
from monitor.actions.uploads import NoRoom, NotHeld, Upload
from monitor.base.errors import ParameterError
from monitor.base.text import checked_note
from monitor.queries.records import Record
from monitor.web import parameters
from monitor.web.access import require_operator
from monitor.web.context import this_site
from monitor.web.server import UPLOADS_PATH

blueprint = Blueprint("uploads", __name__, url_prefix=UPLOADS_PATH)

_MAX_NAME_CHARACTERS = 255


@blueprint.errorhandler(NoRoom)
def _no_room(error: NoRoom) -> ResponseReturnValue:
    return {"error": str(error)}, 507


@blueprint.errorhandler(NotHeld)
def _not_held(error: NotHeld) -> ResponseReturnValue:
    return {"error": str(error)}, 404


@blueprint.post("")
def begin() -> ResponseReturnValue:
    actor = require_operator()
    parameters.allow()
    body = parameters.json_body('{"name": "march.csv", "bytes": 52110}')
    name, size = body.pop("name", None), body.pop("bytes", None)
    for key in body:
        raise ParameterError(key[:40], "unknown key; give name and bytes")
    if not isinstance(name, str) or len(name) > _MAX_NAME_CHARACTERS or not (name := checked_note(name)):
        raise ParameterError("name", f"must be the file's name, in 1 to {_MAX_NAME_CHARACTERS} characters")
    if type(size) is not int or size < 0:
        raise ParameterError("bytes", "must be the file's size, as a whole number")
    upload = this_site().uploads.begin(name, size, actor.name)
    return _record(upload), 201, {"Location": url_for("uploads.state", upload_id=upload.id)}


@blueprint.get("/<upload_id>")
def state(upload_id: str) -> Record:
    parameters.allow()
    return _record(_own(upload_id))


@blueprint.patch("/<upload_id>")
def add(upload_id: str) -> Record:
    parameters.allow("offset")
    upload = _own(upload_id)
    offset = parameters.whole("offset", 0, 0, upload.size) if "offset" in request.args else None
    this_site().uploads.add(upload, offset, request.get_data())
    return _record(upload)


@blueprint.delete("/<upload_id>")
def discard(upload_id: str) -> Record:
    parameters.allow()
    _own(upload_id).remove()
    return {}


def _own(upload_id: str) -> Upload:
    return uploads.find(this_site().uploads.folder, upload_id, require_operator().name)


def _record(upload: Upload) -> Record:
    return {
        "upload": upload.id,
        "name": upload.name,
        "bytes": upload.size,
        "received": upload.received,
        "piece_bytes": uploads.MAX_PIECE_BYTES,
    }
